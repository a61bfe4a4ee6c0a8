"""Make, score and sum up the corpus on the devices. Only what is asked for comes back."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh
from jaxtyping import Bool, Float, Int

from mecjax.backends.jax import run
from mecjax.datasets.all_histograms import corpus_size
from mecjax.datasets.corpus_runs import RowRuns, count_runs, runs_from, unfold
from mecjax.devices.chunks import chunk_sizes, even_parts, size_for
from mecjax.devices.mesh import engine_note, working_on
from mecjax.devices.runner import on_every_device, sharded
from mecjax.notes import note
from mecjax.scoring.on_scales import in_scale_units, on_unit_interval
from mecjax.scoring.percentile import among
from mecjax.scoring.recipes import Recipe, score_rows
from mecjax.scoring.scorer import Scorer

# The runs that are held at a time have at most this many counts.
_MOST_RUN_ENTRIES = 2**22

# Whole numbers of this many bits add up exactly in float64, as many as a chunk may have.
_EXACT_BITS = 28


class Corpus(NamedTuple):
    """All histograms of that many agents and bins, or one of each mirror pair if `canonical`."""

    agents: int
    bins: int
    canonical: bool = True

    @property
    def rows(self) -> int:
        """Count the histograms. Too many are refused."""
        return corpus_size(self.agents, self.bins, canonical=self.canonical)


class Totals(NamedTuple):
    """One measure's totals over the rows that have a score.

    The sum is a fraction, so that it does not depend on the order of the rows.
    """

    rows: int = 0
    sum: Fraction = Fraction(0)
    least: float = math.inf
    greatest: float = -math.inf

    def joined(self, other: "Totals") -> "Totals":
        """Return the totals of these rows and of those together."""
        least = min(self.least, other.least)
        greatest = max(self.greatest, other.greatest)
        return Totals(self.rows + other.rows, self.sum + other.sum, least, greatest)


class ScoredPart(NamedTuple):
    """How many rows were scored, each measure's totals, and the rows that were asked for."""

    rows: int
    totals: dict[str, Totals]
    counts: np.ndarray
    scores: dict[str, np.ndarray]


class _Program(NamedTuple):
    """What is known when compiling. One row in `stride` comes back, or none if that is 0."""

    recipe: Recipe
    precision: str
    size: int
    stride: float
    count_dtype: np.dtype | None


class _Inputs(NamedTuple):
    """What each device holds. `rows_before` the runs have been scored."""

    runs: RowRuns
    rows_before: np.int64
    parameters: dict[str, np.ndarray]
    rankings: list[Float[Array, " _"] | None]


class _Picked(NamedTuple):
    are_real: Bool[Array, " picks"]
    counts: Int[Array, "picks _"]
    scores: list[Float[Array, " picks"]]


_Results = tuple[Float[Array, "devices measures 5"], _Picked | None]


def scored_corpus(
    corpus: Corpus,
    scorer: Scorer,
    rows_back: int = 0,
    *,
    with_counts: bool = True,
    mesh: Mesh | None = None,
) -> Iterator[ScoredPart]:
    """Score the corpus on a scale from 1 to its bins, a part at a time and in order.

    About `rows_back` rows come back, evenly spread. Their counts have the narrowest dtype.
    """
    mesh = scorer.engine.mesh() if mesh is None else mesh
    runs_at_once = _runs_at_once(corpus)
    groups = math.ceil(count_runs(corpus.agents, corpus.bins) / runs_at_once)
    sizes = chunk_sizes(mesh, corpus.bins + len(scorer.named))
    size = size_for(corpus.rows // groups, mesh, sizes)

    positions = on_unit_interval(np.arange(1.0, corpus.bins + 1))
    recipe, parameters = scorer.for_rows_on_devices(positions)
    rankings = [scorer.ranking(name, positions) for name in scorer.measures]
    stride = max(1.0, corpus.rows / rows_back) if rows_back else 0.0
    count_dtype = np.min_scalar_type(corpus.agents) if with_counts else None
    program = _Program(recipe, scorer.precision, size, stride, count_dtype)

    note(engine_note(mesh))
    constants = on_every_device((parameters, rankings), mesh)
    waiting = []
    for runs, rows_before, pieces in _chunks(corpus, runs_at_once, size, mesh):
        bounds = np.array([(piece.start, len(piece)) for piece in pieces])
        inputs = _Inputs(runs, np.int64(rows_before), *constants)
        with working_on(mesh):
            results = sharded(_score_piece, (program,), mesh)(bounds, inputs)
        # The devices work on this chunk while the one before it is used.
        waiting.append((sum(map(len, pieces)), results))
        if len(waiting) > 1:
            yield _on_the_host(scorer, corpus.bins, *waiting.pop(0))
    yield _on_the_host(scorer, corpus.bins, *waiting.pop())


def _runs_at_once(corpus: Corpus) -> int:
    """Choose a power of two, so that corpora of about one size share a program."""
    enough = 1 << (count_runs(corpus.agents, corpus.bins) - 1).bit_length()
    return min(enough, max(1, _MOST_RUN_ENTRIES // corpus.bins))


def _chunks(
    corpus: Corpus, runs_at_once: int, size: int, mesh: Mesh
) -> Iterator[tuple[RowRuns, int, list[range]]]:
    """Yield runs, the count of all rows before them, and which of their rows each device takes."""
    rows_before = 0
    first_run = 0
    while rows_before < corpus.rows:
        with working_on(mesh):
            runs = _make_runs(*corpus, runs_at_once, on_every_device(np.int64(first_run), mesh))
        rows = int(runs.rows)
        for start in range(0, rows, size * mesh.size):
            chunk = range(start, min(start + size * mesh.size, rows))
            parts = even_parts(len(chunk), mesh.size)
            yield runs, rows_before, [chunk[part.start : part.stop] for part in parts]
        rows_before += rows
        first_run += runs_at_once


_make_runs = jax.jit(runs_from, static_argnums=range(4))


def _score_piece(program: _Program, bounds: Int[Array, "1 2"], inputs: _Inputs) -> _Results:
    """Unfold and score one device's rows, whose start and count are the `bounds`."""
    start, rows = bounds[0]
    counts = unfold(inputs.runs, start, program.size)
    columns = score_rows(run, program.recipe, {"masses": counts}, inputs.parameters)

    scores = []
    for step, column, ranking in zip(program.recipe.steps, columns, inputs.rankings, strict=True):
        own = jnp.asarray(column)
        if ranking is not None:
            own = among(ranking, own)
        own = own.astype(program.precision)
        scores.append(in_scale_units(step.measure, own, low=1.0, span=counts.shape[1] - 1.0))

    are_real = jnp.arange(program.size) < rows
    totals = jnp.stack([_totals(column, are_real) for column in scores])
    if not program.stride:
        return totals[None], None
    first_row = inputs.rows_before + start
    return totals[None], _pick(program, first_row, _Picked(are_real, counts, scores))


def _totals(column: Float[Array, " rows"], are_real: Bool[Array, " rows"]) -> Float[Array, "5"]:
    """Return the count of scores, their sum in two terms, the least and the greatest."""
    has_score = are_real & ~jnp.isnan(column)
    least = jnp.where(has_score, column, jnp.inf).min().astype(float)
    greatest = jnp.where(has_score, column, -jnp.inf).max().astype(float)
    values = jnp.where(has_score, column, 0).astype(float)
    # The leading bits add up exactly, so the mean does not depend on how the rows were dealt out.
    _, exponent = jnp.frexp(jnp.maximum(abs(least), abs(greatest)))
    unit = jnp.ldexp(1.0, jnp.clip(exponent - _EXACT_BITS, -1000, 1000))
    leading = jnp.round(values / unit) * unit
    trailing = values - leading
    return jnp.stack([has_score.sum(dtype=float), leading.sum(), trailing.sum(), least, greatest])


def _pick(program: _Program, first_row: Int[Array, ""], piece: _Picked) -> _Picked:
    """Keep the rows whose index in the corpus is a multiple of the stride, rounded down."""
    if program.count_dtype is None:
        piece = piece._replace(counts=piece.counts[:, :0])
    else:
        piece = piece._replace(counts=piece.counts.astype(program.count_dtype))
    if program.stride == 1:
        return piece
    most_picks = math.ceil(program.size / program.stride) + 2
    multiples = jnp.floor(first_row.astype(float) / program.stride) + jnp.arange(float(most_picks))
    picks = jnp.floor(multiples * program.stride).astype(int) - first_row
    picked = jax.tree.map(partial(jnp.take, indices=picks, axis=0, mode="clip"), piece)
    return picked._replace(are_real=picked.are_real & (picks >= 0) & (picks < program.size))


def _on_the_host(scorer: Scorer, bins: int, rows: int, results: _Results) -> ScoredPart:
    """Fetch a chunk's results, and leave the padding out."""
    by_device, picked = jax.tree.map(np.asarray, results)
    totals = {}
    for name, own in zip(scorer.measures, by_device.swapaxes(0, 1), strict=True):
        totals[name] = reduce(Totals.joined, map(_as_totals, own))
    if picked is None:
        return ScoredPart(rows, totals, np.empty((0, bins)), {})
    real = slice(None) if picked.are_real.all() else picked.are_real
    scores = {name: own[real] for name, own in zip(scorer.measures, picked.scores, strict=True)}
    return ScoredPart(rows, totals, picked.counts[real], scores)


def _as_totals(fields: np.ndarray) -> Totals:
    rows, leading_sum, trailing_sum, least, greatest = fields.tolist()
    return Totals(int(rows), Fraction(leading_sum) + Fraction(trailing_sum), least, greatest)
