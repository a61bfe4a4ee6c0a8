"""What mecjax is measured against in JAX. Each takes masses, positions, α and β."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mecjax.backends.options import compiler_options


def _steps(masses: Any) -> int:
    return 53 if masses.dtype == np.float64 else 24


def _bisect_row(masses: Array, x: Array, alpha: Array, beta: Array) -> Array:
    weights = masses**alpha

    def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        y = (ends[0] + ends[1]) / 2
        falling = jnp.sum(weights * jnp.sign(y - x) * jnp.abs(y - x) ** (beta - 1)) < 0
        return jnp.where(falling, y, ends[0]), jnp.where(falling, ends[1], y)

    low, high = lax.fori_loop(0, _steps(masses), halve, (x.min(), x.max()))
    return jnp.sum(weights * jnp.abs((low + high) / 2 - x) ** beta)


@jax.jit
def textbook(masses: Array, x: Array, alpha: Array, beta: Array) -> Array:
    """`jit(vmap(...))` of bisection, with powers by `**`."""
    return jax.vmap(_bisect_row, (0, 0 if x.ndim > 1 else None, None, None))(masses, x, alpha, beta)


def bare_effort(masses: Array, x: Array, alpha: Array, beta: Array) -> Array:
    """One evaluation of the effort at a point of each row's own, with no check and no scaling."""
    point = masses[:, 0]
    terms = (
        jnp.exp(alpha * jnp.log(masses[:, i])) * jnp.exp(beta * jnp.log(jnp.abs(point - x[i])))
        for i in range(masses.shape[1])
    )
    return sum(terms, jnp.zeros_like(point))


# It gets the same wide vectors as mecjax does.
one_effort = jax.jit(bare_effort, compiler_options=compiler_options("running"))
