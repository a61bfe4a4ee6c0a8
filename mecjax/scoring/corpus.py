"""Make, score and sum up the corpus on the devices. Only what is asked for comes back."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh
from jaxtyping import Bool, Float, Int

from mecjax.backends.jax import run
from mecjax.datasets.all_histograms import corpus_size, is_canonical, next_count
from mecjax.notes import note
from mecjax.scoring.devices import (
    chunk_sizes,
    engine_note,
    even_parts,
    mesh_of,
    on_every_device,
    sharded,
    size_for,
    working_on,
)
from mecjax.scoring.engines import Recipe, score_rows
from mecjax.scoring.on_scales import in_scale_units, on_unit_interval
from mecjax.scoring.scorer import Scorer, among

# Make the corpus of all histograms on a device, in lexicographic order.
#
# Rows that differ only in their last two counts form a *run*, along which the last count but one
# goes up from 0. Working a row out from its rank takes a search for each bin. So that is done for
# the first row of each run alone, and the others are unfolded from it.

# Beyond the index of any row.
_NEVER = 2**62


class RowRuns(NamedTuple):
    """Runs that follow each other. Spare entries come last, and never start.

    Attributes:
        first_rows: The first histogram of each run.
        starts: How many rows the runs before it have.
        rows: How many rows all have.
    """

    first_rows: Int[Array, "runs bins"]
    starts: Int[Array, " runs"]
    rows: Int[Array, ""]


def count_runs(agents: int, bins: int) -> int:
    """Count the runs, with those that have no canonical row."""
    return math.comb(agents + bins - 2, agents) if bins > 1 else 1


def runs_from(agents: int, bins: int, canonical: bool, size: int, first: Int[Array, ""]) -> RowRuns:
    """Work out `size` runs from this one on, and keep those that have rows."""
    ranks = first + jnp.arange(size)
    last = count_runs(agents, bins) - 1
    by_bin = _first_rows(jnp.maximum(last - ranks, 0), agents, bins)
    lengths = jnp.where(ranks <= last, _lengths(by_bin, canonical), 0).astype(int)

    has_rows = lengths > 0
    places = jnp.where(has_rows, has_rows.cumsum() - 1, size)
    kept = jnp.zeros(size, int).at[places].set(jnp.arange(size), mode="drop")
    starts = jnp.full(size, _NEVER).at[places].set(lengths.cumsum() - lengths, mode="drop")
    return RowRuns(by_bin.T[kept], starts, lengths.sum())


def _first_rows(
    from_the_end: Int[Array, " runs"], agents: int, bins: int
) -> Int[Array, "bins runs"]:
    """Return the first histogram of the runs that stand this far from the last one."""
    everyone = jnp.full((1, len(from_the_end)), agents, np.int32)
    if bins <= 2:
        return jnp.pad(everyone, [(bins - 1, 0), (0, 0)])

    def widen(ways: Array, _: None) -> tuple[Array, Array]:
        return ways.cumsum(), ways

    def place_one_bin(state: tuple[Array, Array], ways: Array) -> tuple[tuple[Array, Array], Array]:
        count, *state_after = next_count(ways, *state)
        return (state_after[0], state_after[1]), count

    _, all_ways = lax.scan(widen, jnp.arange(agents + 2), length=bins - 2)
    start = everyone[0], from_the_end
    (rest, _), counts = lax.scan(place_one_bin, start, all_ways, reverse=True)
    return jnp.concatenate([counts[::-1], jnp.zeros_like(everyone), rest[None]])


def _step(bins: int) -> np.ndarray:
    """Return what is added to a row of a run to get the next."""
    step = np.zeros(bins, np.int32)
    if bins > 1:
        step[-2:] = 1, -1
    return step


def _lengths(first_rows: Int[Array, "bins runs"], canonical: bool) -> Int[Array, " runs"]:
    """Count the rows of each run. The canonical ones are its first."""
    bins = len(first_rows)
    first, last = first_rows[0], first_rows[-1]
    if bins == 1:
        return jnp.ones_like(last)
    if not canonical:
        return last + 1
    if bins == 2:
        return last // 2 + 1
    # A row is canonical while its last count is above its first. Where they meet, it may be.
    steps_to_meet = last - first
    meeting = first_rows + steps_to_meet[None] * _step(bins)[:, None]
    return jnp.maximum(steps_to_meet + is_canonical(meeting).astype(np.int32), 0)


def unfold(runs: RowRuns, start: Int[Array, ""], rows: int) -> Int[Array, "rows bins"]:
    """Return that many rows of the runs from `start` on. Past the end, the last is repeated."""
    start = jnp.minimum(start, runs.rows - 1)
    first_run = jnp.searchsorted(runs.starts, start, side="right") - 1

    # No run is empty, so these rows lie in at most as many runs.
    reach = min(rows, len(runs.starts))
    window = jnp.minimum(first_run, len(runs.starts) - reach)
    near_starts = lax.dynamic_slice_in_dim(runs.starts, window, reach) - start
    marks = jnp.where(near_starts > 0, jnp.minimum(near_starts, rows), rows).astype(np.int32)
    begins_a_run = jnp.zeros(rows, np.int32).at[marks].set(1, mode="drop")
    run = first_run + begins_a_run.cumsum(dtype=np.int32)

    index = jnp.minimum(start + jnp.arange(rows), runs.rows - 1)
    steps = (index - runs.starts[run]).astype(np.int32)
    return runs.first_rows[run] + steps[:, None] * _step(runs.first_rows.shape[1])[None]


# Make, score and sum up the corpus on the devices. Only what is asked for comes back.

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
    mesh = mesh_of(scorer.device) if mesh is None else mesh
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
