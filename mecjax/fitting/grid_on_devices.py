"""Score the cells of a grid on the devices, and count their pairs there. Only τ_B comes back.

A device takes one *strip* after another: some cells with one β, which share a table of powers.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh
from jaxtyping import Float

from mecjax.backends.jax import run
from mecjax.devices.chunks import chunk_sizes, pace_for
from mecjax.devices.mesh import are_accelerators
from mecjax.devices.rows import map_rows
from mecjax.devices.runner import Program
from mecjax.fitting.kendall_on_devices import ranks, tau_sums
from mecjax.fitting.pairs import Pairs
from mecjax.fitting.study import Study
from mecjax.scoring.distinct import combined_ranks
from mecjax.solvers.data import Data
from mecjax.solvers.spacing import spacing_of
from mecjax.traceable.plan import Known, known_of, solve_known

# A block of pairs has about this many signs: on a CPU so that they stay in its cache.
_SIGNS_AT_ONCE_ON_A_CPU = 2**15
_SIGNS_AT_ONCE_ON_AN_ACCELERATOR = 2**22

# The cells that refine a grid are scattered, so their strips are this short.
_SHORT_STRIP = 8

# A closed form for one β is not worth compiling, so each column is solved with this β beside it.
_ORDINARY_BETA = 1.5


class _Judgements(NamedTuple):
    """Each judgement's item, its rater, and the rank of that rater with the rating."""

    item: np.ndarray
    rater: np.ndarray
    rating: np.ndarray
    pairs_across_raters: np.float64


class _Study(NamedTuple):
    """What every device holds. `untied_ratings` counts the pairs whose ratings differ."""

    shares: np.ndarray
    positions: np.ndarray
    judged: Pairs | _Judgements
    untied_ratings: np.float64


class _Strips(NamedTuple):
    alphas: np.ndarray
    beta: np.ndarray


def can_count(study: Study, mesh: Mesh) -> bool:
    """Say whether the devices should count the pairs. A CPU sorts far faster with NumPy."""
    if study.all_pairs is not None:
        return True
    raters = int(study.rater.max()) + 1
    keys_fit = raters * len(study.shares) * len(study.item) < 2**63
    return keys_fit and are_accelerators(mesh)


def tau_on_devices(
    study: Study, alphas: np.ndarray, betas: np.ndarray, wanted: np.ndarray, mesh: Mesh
) -> np.ndarray:
    """Work out τ_B in the `wanted` cells of a grid, and leave NaN in the others."""
    width = _strip_width(study, wanted, mesh)
    held = _as_held(study, width, mesh)

    tau = np.full(wanted.shape, np.nan)
    for known, columns in _columns_by_class(study, alphas, betas, wanted).items():
        strip_rows, strip_columns = _strips_of(wanted, columns, width)
        strips = _Strips(alphas[strip_rows], betas[strip_columns])
        pace = pace_for(mesh, len(strip_rows), width * study.shares.size)
        found = map_rows(Program(_tau_in_strips, (known,)), strips, held, mesh, pace)
        tau[strip_rows, strip_columns[:, None]] = found
    return tau


def _strip_width(study: Study, wanted: np.ndarray, mesh: Mesh) -> int:
    """Cut a whole column into equal strips that fit a chunk."""
    entries_a_cell = max(study.shares.size, len(study.item) if study.all_pairs is None else 0)
    most = max(chunk_sizes(mesh, entries_a_cell))
    if not wanted.all():
        return min(_SHORT_STRIP, most)
    strips_a_column = math.ceil(len(wanted) / most)
    return math.ceil(len(wanted) / strips_a_column)


def _as_held(study: Study, width: int, mesh: Mesh) -> _Study:
    """Lay the study out for the devices. Listed pairs come in blocks, filled with idle pairs."""
    positions = np.atleast_2d(study.positions).astype(float)
    if study.all_pairs is None:
        by_rating = combined_ranks(study.rater, study.ranks).astype(np.int32)
        sizes = np.bincount(study.rater).astype(float)
        across_raters = (sizes.sum() ** 2 - sizes @ sizes) / 2
        judgements = _Judgements(study.item, study.rater.astype(int), by_rating, across_raters)
        return _Study(study.shares, positions, judgements, study.untied_ratings)

    signs = _SIGNS_AT_ONCE_ON_AN_ACCELERATOR if are_accelerators(mesh) else _SIGNS_AT_ONCE_ON_A_CPU
    count = len(study.all_pairs.first)
    blocks = min(count, math.ceil(count * width / signs))

    def in_blocks(field: np.ndarray) -> np.ndarray:
        return np.pad(field, (0, -count % blocks)).reshape(blocks, -1)

    pairs = jax.tree.map(in_blocks, study.all_pairs)
    return _Study(study.shares, positions, pairs, study.untied_ratings)


def _columns_by_class(
    study: Study, alphas: np.ndarray, betas: np.ndarray, wanted: np.ndarray
) -> dict[Known, list[int]]:
    spacing = spacing_of(study.positions.astype(float), "float64")
    columns = defaultdict(list)
    for column in np.flatnonzero(wanted.any(axis=0)):
        with_an_ordinary_one = np.array([betas[column], _ORDINARY_BETA])
        known = known_of(spacing, alphas, with_an_ordinary_one, "float64")
        # Only the scores are wanted, and at β = 1 any route gives those.
        columns[known._replace(beta_may_be_one=False)].append(int(column))
    return columns


def _strips_of(wanted: np.ndarray, columns: list[int], width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of each strip's cells, and its column. A short strip repeats its last."""
    strip_rows = []
    strip_columns = []
    for column in columns:
        rows = np.flatnonzero(wanted[:, column])
        strips = np.pad(rows, (0, -len(rows) % width), mode="edge").reshape(-1, width)
        strip_rows.append(strips)
        strip_columns += [column] * len(strips)
    return np.concatenate(strip_rows), np.array(strip_columns)


def _tau_in_strips(known: Known, strips: _Strips, study: _Study) -> Float[Array, "strips cells"]:
    def tau_in_one(strip: _Strips) -> Float[Array, " cells"]:
        alpha = strip.alphas[None, :, None]
        beta = strip.beta.reshape(1, 1, 1)
        batch = Data(study.shares[:, None], study.positions[:, None], alpha, beta, None)
        solved = solve_known(run, known, ("on_shares",), batch)
        scores = jnp.asarray(solved["on_shares"][..., 0])
        if isinstance(study.judged, Pairs):
            lead, untied_scores = _count_listed(scores, study.judged)
        else:
            by_cell = jax.vmap(_count_by_sorting, in_axes=(1, None))
            lead, untied_scores = by_cell(scores, study.judged)
        return jnp.clip(lead / jnp.sqrt(untied_scores * study.untied_ratings), -1, 1)

    return lax.map(tau_in_one, strips)


_Sums = tuple[Float[Array, "..."], Float[Array, "..."]]


def _count_listed(scores: Float[Array, "items cells"], blocks: Pairs) -> _Sums:
    """Return the concordant pairs less the discordant ones, and the pairs whose scores differ."""
    ranked = jax.vmap(ranks, in_axes=1, out_axes=1)(scores)

    def add_block(sums: _Sums, pairs: Pairs) -> tuple[_Sums, None]:
        first = ranked.at[pairs.first].get(mode="promise_in_bounds")
        second = ranked.at[pairs.second].get(mode="promise_in_bounds")
        signs = jnp.sign(first - second).astype(float)
        lead, untied = sums
        return (lead + pairs.lead @ signs, untied + pairs.compared @ abs(signs)), None

    zeros = jnp.zeros(scores.shape[1])
    sums, _ = lax.scan(add_block, (zeros, zeros), blocks)
    return sums


def _count_by_sorting(scores: Float[Array, " items"], judged: _Judgements) -> _Sums:
    """Return the same two sums, over all pairs of judgements that share a rater.

    Both sides are ranked by the rater first, so each pair across raters is concordant and untied.
    """
    by_score = judged.rater * len(scores) + ranks(scores)[judged.item].astype(int)
    lead, untied_scores, _ = tau_sums(jnp.asarray(by_score), jnp.asarray(judged.rating))
    return lead - judged.pairs_across_raters, untied_scores - judged.pairs_across_raters
