"""The distinct rows of a table of counts. A log has far fewer histograms than it has items."""

from collections.abc import Sequence

import numpy as np

_LARGEST_KEY = 2**62


def distinct_rows(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the index of each distinct row's first occurrence, and which of those each row is.

    The counts are whole numbers from 0 to 2^53. They are packed into one key a row, as
    `np.unique` with an axis is many times slower.
    """
    keys = _packed(list(counts.T))
    _, firsts, of_row = np.unique(keys, return_index=True, return_inverse=True)
    return firsts, of_row


def combined_ranks(*ranks: np.ndarray) -> np.ndarray:
    """Return dense ranks from 0 of the tuples of these non-negative ranks."""
    _, combined = np.unique(_packed(ranks), return_inverse=True)
    return combined


def _packed(columns: Sequence[np.ndarray]) -> np.ndarray:
    """Pack columns of whole numbers into one key a row. The keys sort as the rows do."""
    keys = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        column = column.astype(np.int64, copy=False)
        if not _fit_into_one_key(keys, column):
            keys = np.unique(keys, return_inverse=True)[1]
        if not _fit_into_one_key(keys, column):
            column = np.unique(column, return_inverse=True)[1]
        keys = keys * (column.max(initial=0) + 1) + column
    return keys


def _fit_into_one_key(keys: np.ndarray, column: np.ndarray) -> bool:
    return (int(keys.max(initial=0)) + 1) * (int(column.max(initial=0)) + 1) < _LARGEST_KEY
