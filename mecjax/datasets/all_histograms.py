"""Every way to put some agents in some bins, in lexicographic order."""

import math
import os
from collections.abc import Iterator
from numbers import Integral

import numpy as np

_BATCH_ENTRIES = 2_500_000

# No run could finish more rows than this, and their ranks still fit an int64.
_MOST_ROWS = 10**15
_MOST_TABLE_ENTRIES = 10**8


def corpus(agents: int = 100, bins: int = 5, *, canonical: bool = True) -> np.ndarray:
    """All histograms of `agents` agents in `bins` bins, as int32 counts of shape (rows, bins).

    With `canonical`, only the lexicographically smaller of each mirror pair is kept. A corpus
    that would take more than half of the machine's memory is refused.

    >>> corpus(2, 3).tolist()
    [[0, 0, 2], [0, 1, 1], [0, 2, 0], [1, 0, 1]]
    """
    rows = corpus_size(agents, bins, canonical=canonical)
    if (needed := rows * bins * 4) > _memory() / 2:
        raise ValueError(
            f"{agents} agents in {bins} bins make {rows:,} rows, which need {needed / 1e9:,.0f} GB "
            "of memory. Use fewer, or stream them to a file with `mecjax corpus -o`."
        )
    counts = np.empty((rows, bins), np.int32)
    start = 0
    for batch in corpus_batches(agents, bins, canonical=canonical):
        counts[start : start + len(batch)] = batch
        start += len(batch)
    return counts


def _memory() -> int:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # Windows does not say
        return 16 << 30


def corpus_size(agents: int, bins: int, *, canonical: bool = True) -> int:
    """The count of rows. A corpus too large even to stream is refused."""
    for name, value in {"agents": agents, "bins": bins}.items():
        if not isinstance(value, Integral) or not 1 <= value < 2**31:
            raise ValueError(f"{name} must be a whole number from 1 to {2**31 - 1}, got {value!r}")
    agents, bins = int(agents), int(bins)
    log_rows = math.lgamma(agents + bins) - math.lgamma(agents + 1) - math.lgamma(bins)
    if (digits := log_rows / math.log(10)) > 60:
        raise _too_large(agents, bins, f"about 10^{digits:.0f}")
    rows = math.comb(agents + bins - 1, bins - 1)
    if canonical:
        rows = (rows + _palindromes(agents, bins)) // 2
    if rows > _MOST_ROWS or (agents + 1) * (bins - 1) > _MOST_TABLE_ENTRIES:
        raise _too_large(agents, bins, f"{rows:,}")
    return rows


def _too_large(agents: int, bins: int, rows: str) -> ValueError:
    return ValueError(f"{agents} agents in {bins} bins make {rows} rows, too many. Use fewer.")


def _palindromes(agents: int, bins: int) -> int:
    half = bins // 2
    if bins % 2:  # the middle bin takes whatever the two halves leave
        return math.comb(agents // 2 + half, half)
    return 0 if agents % 2 else math.comb(agents // 2 + half - 1, half - 1)


def corpus_batches(agents: int, bins: int, *, canonical: bool = True) -> Iterator[np.ndarray]:
    """The corpus in batches of bounded size, in the narrowest unsigned dtype."""
    rows = corpus_size(agents, bins, canonical=False)
    # ways[k][n] counts the histograms of fewer than n agents in k + 1 bins.
    ways = [np.arange(agents + 2)] if bins > 1 else []
    for _ in range(bins - 2):
        ways.append(ways[-1].cumsum())
    step = max(1, _BATCH_ENTRIES // bins)
    for start in range(0, rows, step):
        columns = _unrank(rows - 1 - np.arange(start, min(start + step, rows)), agents, ways)
        batch = (columns.compress(_is_canonical(columns), axis=1) if canonical else columns).T
        if len(batch):
            yield batch


def corpus_sample(agents: int, bins: int) -> Iterator[np.ndarray]:
    """All histograms if they are few, and else a seeded sample, in which each is as likely."""
    rows = max(100_000, min(400_000, 4_000_000 // bins))
    if math.comb(agents + bins - 1, agents) <= rows:
        yield from corpus_batches(agents, bins, canonical=False)
        return
    rng, step = np.random.default_rng(0), max(1, _BATCH_ENTRIES // bins)
    for start in range(0, rows, step):
        yield rng.multinomial(agents, rng.dirichlet(np.ones(bins), min(step, rows - start)))


def _unrank(from_end: np.ndarray, agents: int, ways: list[np.ndarray]) -> np.ndarray:
    """The histograms that stand this far from the last one, one per column."""
    columns = np.empty((len(ways) + 1, len(from_end)), np.min_scalar_type(agents))
    left, rank = np.full(len(from_end), agents), from_end
    for column, table in zip(columns, reversed(ways), strict=False):
        rest = np.searchsorted(table, rank, side="right") - 1
        column[:] = left - rest
        left, rank = rest, rank - table[rest]
    columns[-1] = left
    return columns


def _is_canonical(columns: np.ndarray) -> np.ndarray:
    keep = np.ones(columns.shape[1], bool)
    for i in reversed(range(len(columns) // 2)):
        keep = (columns[i] < columns[-1 - i]) | ((columns[i] == columns[-1 - i]) & keep)
    return keep
