"""Score given rows on the devices."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mecjax.backends.jax import run
from mecjax.backends.running_totals import totals_in_runs
from mecjax.backends.values import AnyArray
from mecjax.devices.chunks import pace_for
from mecjax.devices.engine import Engine
from mecjax.devices.jax_arrays import has_jax_arrays
from mecjax.devices.mesh import are_accelerators
from mecjax.devices.rows import map_and_sum_up, map_rows
from mecjax.devices.runner import Program, Span
from mecjax.scoring.gaps import Gaps, find_gaps, gaps_on_the_host
from mecjax.scoring.recipes import Arrays, Recipe
from mecjax.scoring.score_rows import Shared, score_rows


def score_on_jax(
    recipe: Recipe, rows: Arrays, shared: Shared, engine: Engine
) -> tuple[list[np.ndarray], Gaps]:
    """Return a column of scores for each step of the recipe. JAX arrays stay on their mesh."""
    mesh = jax.sharding.get_mesh() if has_jax_arrays(*rows.values()) else engine.mesh()
    pace = pace_for(mesh, *rows["masses"].shape)
    if are_accelerators(mesh):
        return map_and_sum_up(Program(_scores_and_gaps, (recipe,)), rows, shared, mesh, pace)
    # A CPU's scores lie on the host anyway, and counting them would take a fifth longer to compile.
    columns = map_rows(Program(score_rows, (run, recipe)), rows, shared, mesh, pace)
    return columns, gaps_on_the_host(rows["masses"], columns)


def _scores_and_gaps(
    recipe: Recipe, chunk: tuple[Arrays, Span], shared: Shared
) -> tuple[list[AnyArray], Gaps]:
    rows, span = chunk
    columns = score_rows(run, recipe, rows, shared)
    indices = span.start + jnp.arange(span.size)
    return columns, find_gaps(rows["masses"], columns, indices, span.are_real())


@jax.jit
def sums_of_runs(masses: Array, starts: Array) -> Array:
    """Add up the bins from each start to the next, as `np.add.reduceat`, in a fixed order."""
    *leading, bins = masses.shape
    rows = masses.reshape(-1, bins).astype(float)
    continues_a_run = jnp.ones(bins, bool).at[starts].set(False)
    joined = jnp.broadcast_to(continues_a_run, rows.shape)

    # Added from the right, each run's total ends up at its start.
    (totals,) = totals_in_runs([rows], joined, reverse=True)
    sums = totals[:, starts]
    return sums.reshape(*leading, len(starts))
