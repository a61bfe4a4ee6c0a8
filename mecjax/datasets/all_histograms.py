"""Every way to put some agents in some bins, in lexicographic order."""

import math
import os
from collections.abc import Iterator
from numbers import Integral

import numpy as np

from mecjax.backends.base import Kernel
from mecjax.backends.values import PyTree
from mecjax.datasets.runs import count_runs, runs_at, step_along_a_run
from mecjax.defaults import MOST_BINS

_BATCH_ENTRIES = 2_500_000

# The counts are int32.
_MOST_AGENTS = 2**31 - 1

# No run could finish more rows than this, and their ranks still fit an int64.
_MOST_ROWS = 10**15
_MOST_TABLE_ENTRIES = 10**8

# A longer count of rows is estimated, as working it out could take long.
_MOST_DIGITS = 60

# A sample has about this many entries, within these counts of rows.
_SAMPLE_ENTRIES = 4_000_000
_FEWEST_SAMPLE_ROWS, _MOST_SAMPLE_ROWS = 100_000, 400_000


def corpus(agents: int = 100, bins: int = 5, *, canonical: bool = True) -> np.ndarray:
    """Return all histograms of `agents` agents in `bins` bins, as int32 counts (rows, bins).

    With `canonical`, only the lexicographically smaller of each mirror pair is kept. A corpus
    that would take more than half of the machine's memory is refused.

    >>> corpus(2, 3).tolist()
    [[0, 0, 2], [0, 1, 1], [0, 2, 0], [1, 0, 1]]
    """
    rows = corpus_size(agents, bins, canonical=canonical)
    check_fits_in_memory(agents, bins, rows, bins * np.dtype(np.int32).itemsize)
    counts = np.empty((rows, bins), np.int32)
    start = 0
    for batch in corpus_batches(agents, bins, canonical=canonical):
        counts[start : start + len(batch)] = batch
        start += len(batch)
    return counts


def check_fits_in_memory(agents: int, bins: int, rows: int, bytes_a_row: int) -> None:
    """Refuse to hold a corpus that would take more than half of the machine's memory."""
    needed = rows * bytes_a_row
    if needed > _memory() / 2:
        raise ValueError(
            f"{agents} agents in {bins} bins make {rows:,} rows, which need {needed / 1e9:,.0f} GB "
            "of memory. Use fewer, or stream them to a file with `mecjax corpus -o`."
        )


def _memory() -> int:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # Windows does not say
        return 16 << 30


def corpus_size(agents: int, bins: int, *, canonical: bool = True) -> int:
    """Count the rows. A corpus too large even to stream is refused."""
    check_sizes(agents, bins)
    agents, bins = int(agents), int(bins)
    log_rows = math.lgamma(agents + bins) - math.lgamma(agents + 1) - math.lgamma(bins)
    digits = log_rows / math.log(10)
    if digits > _MOST_DIGITS:
        raise _too_large(agents, bins, f"about 10^{digits:.0f}")
    rows = math.comb(agents + bins - 1, bins - 1)
    if canonical:
        rows = (rows + _palindromes(agents, bins)) // 2
    if rows > _MOST_ROWS or (agents + 1) * (bins - 1) > _MOST_TABLE_ENTRIES:
        raise _too_large(agents, bins, f"{rows:,}")
    return rows


def check_sizes(agents: int, bins: int) -> None:
    """Refuse counts of agents or of bins that no histogram here may have."""
    for name, value, most in (("agents", agents, _MOST_AGENTS), ("bins", bins, MOST_BINS)):
        if not isinstance(value, Integral) or not 1 <= value <= most:
            raise ValueError(f"`{name}` must be a whole number from 1 to {most:,}, got {value!r}")


def _too_large(agents: int, bins: int, rows: str) -> ValueError:
    return ValueError(f"{agents} agents in {bins} bins make {rows} rows, too many. Use fewer.")


def _palindromes(agents: int, bins: int) -> int:
    """Count the histograms that are their own mirror image."""
    half = bins // 2
    if bins % 2:  # the middle bin takes whatever the two halves leave
        return math.comb(agents // 2 + half, half)
    return 0 if agents % 2 else math.comb(agents // 2 + half - 1, half - 1)


def corpus_batches(agents: int, bins: int, *, canonical: bool = True) -> Iterator[np.ndarray]:
    """Yield the corpus as int32, some runs at a time."""
    runs = count_runs(agents, bins)
    most_rows_a_run = agents + 1
    runs_a_batch = max(1, _BATCH_ENTRIES // (bins * most_rows_a_run))
    for start in range(0, runs, runs_a_batch):
        ranks = np.arange(start, min(start + runs_a_batch, runs))
        first_rows, lengths = runs_at(ranks, agents, bins, canonical, _scan)
        steps = np.arange(lengths.sum()) - (lengths.cumsum() - lengths).repeat(lengths)
        by_bin = first_rows.repeat(lengths, axis=1)
        by_bin += step_along_a_run(bins)[:, None] * steps.astype(np.int32)
        if by_bin.size:
            yield by_bin.T


def corpus_sample(agents: int, bins: int) -> Iterator[np.ndarray]:
    """Yield all histograms if they are few, and else a seeded sample in which each is as likely."""
    rows = max(_FEWEST_SAMPLE_ROWS, min(_MOST_SAMPLE_ROWS, _SAMPLE_ENTRIES // bins))
    if math.comb(agents + bins - 1, agents) <= rows:
        yield from corpus_batches(agents, bins, canonical=False)
        return
    generator = np.random.default_rng(0)
    batch_rows = max(1, _BATCH_ENTRIES // bins)
    for start in range(0, rows, batch_rows):
        shares = generator.dirichlet(np.ones(bins), min(batch_rows, rows - start))
        yield generator.multinomial(agents, shares)


def _scan(step: Kernel, state: PyTree, entries: np.ndarray) -> tuple[PyTree, np.ndarray]:
    outputs = []
    for entry in entries:
        state, output = step(state, entry)
        outputs.append(output)
    return state, np.array(outputs)
