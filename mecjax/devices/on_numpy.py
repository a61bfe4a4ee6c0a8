"""Run a function over the rows of arrays on NumPy, on all cores."""

from collections.abc import Callable

import numpy as np

from mecjax.backends.values import AnyArray, PyTree, arrays_in, map_arrays
from mecjax.devices.threads import for_each_in_threads

# Several of the back end's blocks, so that handing out a task costs little beside it.
_ENTRIES_A_TASK = 400_000


def map_on_numpy(
    function: Callable[[PyTree], list[AnyArray]],
    rows: PyTree,
    entries_a_row: int,
    dtypes: list[str],
) -> list[np.ndarray]:
    """Return `function(rows)`, a column of each of these dtypes, from a chunk at a time."""
    count = len(arrays_in(rows)[0])
    chunk_rows = max(1, _ENTRIES_A_TASK // entries_a_row)
    columns = [np.empty(count, dtype) for dtype in dtypes]

    def fill(start: int) -> None:
        chunk = slice(start, start + chunk_rows)
        parts = function(map_arrays(lambda array: array[chunk], rows))
        for column, part in zip(columns, parts, strict=True):
            column[chunk] = part

    for_each_in_threads(fill, range(0, count, chunk_rows))
    return columns
