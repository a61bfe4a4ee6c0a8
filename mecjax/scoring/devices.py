"""Score rows on JAX."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mecjax.backends.jax import run
from mecjax.backends.many_entries import totals_in_runs
from mecjax.devices.chunks import pace_for
from mecjax.devices.engine import Engine
from mecjax.devices.jax_arrays import has_jax_arrays
from mecjax.devices.rows import map_rows
from mecjax.devices.runner import Program
from mecjax.scoring.recipes import Arrays, Recipe, score_rows


def score_on_jax(recipe: Recipe, rows: Arrays, shared: Arrays, engine: Engine) -> list[np.ndarray]:
    """Return a column of scores for each step of the recipe. JAX arrays stay on their mesh."""
    mesh = jax.sharding.get_mesh() if has_jax_arrays(*rows.values()) else engine.mesh()
    pace = pace_for(mesh, *rows["masses"].shape)
    return map_rows(Program(score_rows, (run, recipe)), rows, shared, mesh, pace)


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
