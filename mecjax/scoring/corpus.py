"""Make, score and sum up the corpus on the devices. Only what is asked for comes back."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial, reduce
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh
from jaxtyping import Bool, Float, Int

from mecjax.backends.jax import run, run_briefly
from mecjax.backends.values import SameArray
from mecjax.datasets.all_histograms import corpus_size
from mecjax.datasets.runs import count_runs
from mecjax.datasets.runs_on_devices import RowRuns, runs_from, unfold
from mecjax.devices.chunks import even_parts, pace_for
from mecjax.devices.copies import on_every_device
from mecjax.devices.memory import free_bytes
from mecjax.devices.mesh import working_on
from mecjax.devices.runner import Program, Span, run_in_chunks
from mecjax.scoring.recipes import Recipe
from mecjax.scoring.score_rows import Shared, score_rows
from mecjax.scoring.scorer import Scorer
from mecjax.scoring.units import on_unit_interval, units_of

# The runs that are held at a time have at most this many counts. They cannot be halved as chunks
# can, so each count must have this much free memory, several times what it takes.
_MOST_RUN_ENTRIES = 2**22
_BYTES_FOR_A_RUN_ENTRY = 256

# An H100 scores this many rows in about 15 ms.
_MOST_ROWS_OF_A_BRIEF_JOB = 10**8

# Whole numbers of this many bits add up exactly in float64, as many as a chunk may have.
_EXACT_BITS = 26

# Powers of two up to this exponent, and their reciprocals, are normal numbers in float64.
_LARGEST_SAFE_EXPONENT = 1000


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


class _Known(NamedTuple):
    """What is known when compiling. One row in `stride` comes back, or none if that is 0."""

    is_brief: bool
    recipe: Recipe
    stride: float
    count_dtype: np.dtype | None


class _Inputs(NamedTuple):
    """What each device holds. `rows_before` the runs have been scored."""

    runs: RowRuns
    rows_before: np.int64
    shared: Shared


class _Picked(NamedTuple, Generic[SameArray]):
    """The rows that come back, with a flag for those that are no padding."""

    are_real: SameArray
    counts: SameArray
    scores: list[SameArray]


class _Results(NamedTuple, Generic[SameArray]):
    """One device's results. `totals` has the shape (1, measures, fields of `_totals`)."""

    totals: SameArray
    picked: _Picked[SameArray] | None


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
    runs_at_once = _runs_at_once(corpus, mesh)
    groups = math.ceil(count_runs(corpus.agents, corpus.bins) / runs_at_once)
    entries_a_row = corpus.bins + len(scorer.named)
    pace = pace_for(mesh, corpus.rows // groups, entries_a_row, made_there=True)

    scale = np.arange(1.0, corpus.bins + 1)
    placement = scorer.placement(on_unit_interval(scale), corpus.bins)
    recipe, shared, _, _ = scorer.for_made_rows(placement, units_of(scale))
    stride = max(1.0, corpus.rows / rows_back) if rows_back else 0.0
    count_dtype = np.min_scalar_type(corpus.agents) if with_counts else None
    is_brief = corpus.rows <= _MOST_ROWS_OF_A_BRIEF_JOB
    known = _Known(is_brief, recipe, stride, count_dtype)

    shared = on_every_device(shared, mesh)
    stretches = (
        _Rows(range(rows), _Inputs(runs, np.int64(rows_before), shared), scorer, mesh)
        for runs, rows, rows_before in _groups_of_runs(corpus, runs_at_once, mesh)
    )
    return run_in_chunks(Program(_score_piece, (known,)), stretches, mesh, pace)


def _runs_at_once(corpus: Corpus, mesh: Mesh) -> int:
    """Choose a power of two, so that corpora of about one size share a program."""
    enough = 1 << (count_runs(corpus.agents, corpus.bins) - 1).bit_length()
    most_entries = int(min(_MOST_RUN_ENTRIES, free_bytes(mesh) / _BYTES_FOR_A_RUN_ENTRY))
    return min(enough, max(1, most_entries // corpus.bins))


def _groups_of_runs(
    corpus: Corpus, runs_at_once: int, mesh: Mesh
) -> Iterator[tuple[RowRuns, int, int]]:
    """Yield runs on the devices, with the count of their rows and of all rows before them."""

    def runs_from_the(first_run: int) -> RowRuns:
        with working_on(mesh):
            return _make_runs(*corpus, runs_at_once, on_every_device(np.int64(first_run), mesh))

    first_run = rows_before = 0
    following = runs_from_the(first_run)
    while rows_before < corpus.rows:
        runs = following
        with working_on(mesh):
            rows = int(runs.rows)
        first_run += runs_at_once
        if rows_before + rows < corpus.rows:  # asked for now, they are ready when they are needed
            following = runs_from_the(first_run)
        yield runs, rows, rows_before
        rows_before += rows


_make_runs = jax.jit(runs_from, static_argnums=range(4))


@dataclass(frozen=True)
class _Rows:
    """A `Stretch` of the corpus: consecutive rows of some runs, which the devices share evenly."""

    rows: range
    inputs: _Inputs
    scorer: Scorer
    mesh: Mesh

    def cut(self, size: int) -> Iterator["_Rows"]:
        step = size * self.mesh.size
        for start in range(0, len(self.rows), step):
            yield replace(self, rows=self.rows[start : start + step])

    def arguments(self, size: int) -> tuple[Span, _Inputs]:
        return Span.of(even_parts(self.rows, self.mesh.size), size), self.inputs

    def finish(self, by_device: list[_Results[np.ndarray]]) -> ScoredPart:
        """Join the devices' results, and leave the padding out."""
        names = list(self.scorer.measures)
        totals = {}
        for index, name in enumerate(names):
            of_each_device = [_as_totals(results.totals[0, index]) for results in by_device]
            totals[name] = reduce(Totals.joined, of_each_device)

        picks = [_real_ones(results.picked) for results in by_device if results.picked]
        if not picks:
            return ScoredPart(len(self.rows), totals, np.empty((0, 0)), {})
        picked = jax.tree.map(_joined, *picks)
        scores = dict(zip(names, picked.scores, strict=True))
        return ScoredPart(len(self.rows), totals, picked.counts, scores)


def _score_piece(known: _Known, span: Span, inputs: _Inputs) -> _Results[Array]:
    """Unfold and score one device's rows."""
    start = span.start[0]
    counts = unfold(inputs.runs, jnp.asarray(start), span.size)
    runner = run_briefly if known.is_brief else run
    columns = score_rows(runner, known.recipe, {"masses": counts}, inputs.shared)
    # Or a GPU would fuse each solver into the sums, and take longer to compile.
    scores = lax.optimization_barrier([jnp.asarray(column) for column in columns])

    are_real = span.are_real()
    totals = jnp.stack([_totals(column, are_real) for column in scores])
    if not known.stride:
        return _Results(totals[None], None)
    first_row = inputs.rows_before + start
    return _Results(totals[None], _pick(known, first_row, _Picked(are_real, counts, scores)))


def _totals(column: Float[Array, " rows"], are_real: Bool[Array, " rows"]) -> Float[Array, "5"]:
    """Return the count of scores, their sum in two terms, the least and the greatest."""
    has_score = are_real & ~jnp.isnan(column)
    least = jnp.where(has_score, column, jnp.inf).min().astype(float)
    greatest = jnp.where(has_score, column, -jnp.inf).max().astype(float)
    values = jnp.where(has_score, column, 0).astype(float)

    # The leading bits add up exactly, so the mean does not depend on how the rows were dealt out.
    largest_size = jnp.maximum(abs(least), abs(greatest))
    _, exponent = jnp.frexp(largest_size)
    last_bit = jnp.clip(exponent - _EXACT_BITS, -_LARGEST_SAFE_EXPONENT, _LARGEST_SAFE_EXPONENT)
    unit = jnp.ldexp(1.0, last_bit)
    leading = jnp.round(values / unit) * unit
    trailing = values - leading

    count = has_score.sum(dtype=float)
    return jnp.stack([count, leading.sum(), trailing.sum(), least, greatest])


def _pick(known: _Known, first_row: Int[Array, ""], piece: _Picked[Array]) -> _Picked[Array]:
    """Keep the rows whose index in the corpus is a multiple of the stride, rounded down."""
    if known.count_dtype is None:
        piece = piece._replace(counts=piece.counts[:, :0])
    else:
        piece = piece._replace(counts=piece.counts.astype(known.count_dtype))
    if known.stride == 1:
        return piece
    size = len(piece.are_real)
    most_picks = math.ceil(size / known.stride) + 2
    multiples = jnp.floor(first_row.astype(float) / known.stride) + jnp.arange(float(most_picks))
    picks = jnp.floor(multiples * known.stride).astype(int) - first_row
    picked = jax.tree.map(partial(jnp.take, indices=picks, axis=0, mode="clip"), piece)
    return picked._replace(are_real=picked.are_real & (picks >= 0) & (picks < size))


def _real_ones(picked: _Picked[np.ndarray]) -> _Picked[np.ndarray]:
    if picked.are_real.all():
        return picked
    return jax.tree.map(lambda array: array[picked.are_real], picked)


def _joined(*parts: np.ndarray) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _as_totals(fields: np.ndarray) -> Totals:
    rows, leading_sum, trailing_sum, least, greatest = fields.tolist()
    return Totals(int(rows), Fraction(leading_sum) + Fraction(trailing_sum), least, greatest)
