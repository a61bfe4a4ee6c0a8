"""Follow a recipe on NumPy, on all cores."""

import numpy as np

from mecjax.backends.numpy import run
from mecjax.scoring.recipes import Arrays, Recipe, score_rows
from mecjax.scoring.threads import for_each_in_threads

# Several of the back end's blocks, so that handing out a task costs little beside it.
_ENTRIES_A_TASK = 400_000


def score_on_numpy(recipe: Recipe, rows: Arrays, shared: Arrays) -> list[np.ndarray]:
    """Return a column of scores for each step of the recipe."""
    count, bins = rows["masses"].shape
    chunk_rows = max(1, _ENTRIES_A_TASK // bins)
    columns = [np.empty(count) for _ in recipe.steps]

    def score_chunk(start: int) -> None:
        chunk = slice(start, start + chunk_rows)
        own_rows = {name: array[chunk] for name, array in rows.items()}
        for column, scores in zip(columns, score_rows(run, recipe, own_rows, shared), strict=True):
            column[chunk] = scores

    for_each_in_threads(score_chunk, range(0, count, chunk_rows))
    return columns
