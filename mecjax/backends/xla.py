"""The two machines that XLA compiles for: a CPU, and a GPU or any other accelerator."""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from mecjax.backends import fusible
from mecjax.backends.base import Machine, plain_monomial
from mecjax.backends.meshes import varying_like
from mecjax.backends.runs import totals_in_runs

_LN2 = math.log(2)

# An odd number with well-mixed bits, from Vigna's xorshift* generator.
_HASH_FACTOR = 0x2545F4914F6CDD1D

Function = Callable[..., Array]


def once(function: Callable[[], Any]) -> Any:
    """Call `function` and store its result, where XLA would recompute it for each of its uses.

    On a CPU only a branch stops XLA from fusing, so this is a branch that is always taken.
    """
    traced = jax.jit(function)
    shapes = jax.eval_shape(traced)

    def never() -> Any:
        return jax.tree.map(lambda s: varying_like(jnp.zeros(s.shape, s.dtype), s), shapes)

    return lax.cond(lax.optimization_barrier(jnp.array(True)), traced, never)


def _stored(value: Array) -> Array:
    """As `once` for a value at hand, which a branch would copy. This loop never runs."""
    return lax.while_loop(lambda _: lax.optimization_barrier(False), lambda v: v + v, value)


def _together(exact: Array, close: Array, index: Array) -> tuple[Array, Array, Array]:
    """A loop on a CPU writes only one array: complex numbers, with the index in spare bits."""
    whole, real = f"int{8 * close.dtype.itemsize}", close.dtype
    bits = (lax.bitcast_convert_type(close, whole) + 8) & -16 | index.astype("int32").astype(
        whole
    ) & 15
    packed = _stored(lax.complex(exact, lax.bitcast_convert_type(bits, real)))
    bits = lax.bitcast_convert_type(packed.imag, whole)
    return (
        packed.real,
        lax.bitcast_convert_type(bits & -16, real),
        (bits & 15).astype("int32").astype(real),
    )


def _loop(count: Any, step: Callable[[Any, Any], Any], state: Any, done: Any = None) -> Any:
    """A derivative of the loop recomputes each step, and so stores only the states."""
    step = jax.checkpoint(step, prevent_cse=False)
    shapes = jax.eval_shape(step, jnp.int32(0), state)
    start = jax.tree.map(lambda a, s: varying_like(jnp.broadcast_to(a, s.shape), s), state, shapes)
    if done:
        return lax.while_loop(
            lambda both: (both[0] < count) & ~done(both[1]).all(),
            lambda both: (both[0] + 1, step(*both)),
            (jnp.int32(0), start),
        )[1]
    if isinstance(count, int):
        steps = jnp.arange(count, dtype="int32")
        return lax.scan(lambda state, i: (step(i, state), None), start, steps)[0]
    return lax.fori_loop(jnp.int32(0), count.astype("int32"), step, start)


def _as_integers(values: Array) -> Array:
    """Return integers in the same order as these floats. XLA sorts them four times as fast."""
    bits = lax.bitcast_convert_type(values, f"int{8 * values.dtype.itemsize}")
    return _negatives_flipped(bits)


def _negatives_flipped(bits: Array) -> Array:
    """The bits of a negative float fall as it rises. This flips them, and is its own inverse."""
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)


def _sort(values: Array, axis: int) -> Array:
    """Sort floats, with no derivative."""
    ordered = lax.sort(_as_integers(values), dimension=axis, is_stable=False)
    return lax.bitcast_convert_type(_negatives_flipped(ordered), values.dtype)


def _order(values: Array, axis: int) -> Array:
    """Return the indices that sort these floats. Equal ones keep their order."""
    keys = _as_integers(lax.stop_gradient(jnp.where(values == 0, 0, values)))  # -0 equals 0
    if values.dtype.itemsize == 8:
        return jnp.argsort(keys, axis=axis).astype("int32")
    # The CPU sorts one array of 64-bit keys four times as fast as keys together with indices.
    with jax.enable_x64(True):
        indices = lax.broadcasted_iota("int64", keys.shape, axis)
        packed = keys.astype("int64") << 32 | indices
        return lax.sort(packed, dimension=axis, is_stable=False).astype("int32")


def _with_slope(function: Function, slope: Callable[[Array, Array], Array]) -> Function:
    """`slope(result, argument)` is the derivative."""
    ruled = jax.custom_jvp(lambda value: function(value))
    ruled.defjvps(lambda tangent, result, value: tangent * slope(result, value))
    return jax.jit(ruled)


def _monomial(exp2: Function, log2: Function) -> Function:
    """Its derivatives are monomials again, so all orders are finite at a base of 0."""

    @jax.custom_jvp
    def monomial(shift: Array, *factors: Array) -> Array:
        return plain_monomial(jnp, exp2, log2, shift, *factors)

    @partial(monomial.defjvp, symbolic_zeros=True)
    def _(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        value = monomial(*primals)

        def slope(i: int) -> Array:
            if i == 0:
                return _LN2 * value
            if i % 2 == 0:
                return _LN2 * value * log2(jnp.where(primals[i - 1] > 0, primals[i - 1], 1))
            exponent = primals[i + 1]
            lower = monomial(*primals[: i + 1], exponent - 1, *primals[i + 2 :])
            return exponent * jnp.where((exponent == 0) & (lower == jnp.inf), 0, lower)

        moving = [(i, t) for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero)]
        return value, sum((slope(i) * t for i, t in moving), jnp.zeros_like(value))

    return jax.jit(monomial)


def _machine(exp2: Function, log2: Function, divide: Function, **others: Any) -> Machine:
    exp2 = _with_slope(exp2, lambda result, _: _LN2 * result)
    log2 = _with_slope(log2, lambda _, value: divide(1 / _LN2, value))
    return Machine(
        xp=jnp,
        exp2=exp2,
        log2=log2,
        divide=divide,
        monomial=_monomial(exp2, log2),
        stop_gradient=lax.stop_gradient,
        sort=_sort,
        loop=_loop,
        branch=lax.cond,
        order=_order,
        totals_in_runs=totals_in_runs,
        **others,
    )


def _exact_exp2(value: Array) -> Array:
    """XLA's own multiplies the whole argument by log 2 first, which rounds a large one."""
    whole = jnp.round(jnp.clip(value, -2000, 2000))
    fraction = jnp.clip(value - whole, -1, 1)
    limits = jnp.finfo(value.dtype)
    exponent = jnp.clip(whole + (limits.maxexp - 1), 0, 2 * limits.maxexp - 1)
    scale = exponent.astype(f"int{limits.bits}") << limits.nmant
    return jnp.exp(_LN2 * fraction) * lax.bitcast_convert_type(scale, value.dtype)


CPU = _machine(
    fusible.exp2,
    fusible.log2,
    fusible.divide,
    rough_exp2=jax.jit(partial(fusible.exp2, rough=True)),
    rough_log2=jax.jit(partial(fusible.log2, rough=True)),
    once=once,
    stored=_stored,
    table=once,
    together=_together,
    most_powers=40,  # past 2,000 operations, XLA splits a loop into calls and does not vectorise
)

GPU = _machine(
    _exact_exp2,
    jnp.log2,
    operator.truediv,
    rough_exp2=jnp.exp2,
    rough_log2=jnp.log2,
    once=lambda function: function(),
    stored=lambda value: value,
    # As constants, its entries would count against the 96 operands that a kernel may have.
    table=lambda function: lax.optimization_barrier(function()),
    together=lambda *values: values,
    most_powers=128,
)


def are_surely_distinct(points: Array) -> Array:
    """Say whether all points of a (..., points, dimensions) cloud differ, by their hashes.

    That takes one sort of integers, where a sort by each dimension in turn takes ten times as long.
    Two hashes of different points are rarely equal, and then the answer is false.
    """
    bits = _as_integers(jnp.where(points == 0, 0, points))  # -0 equals 0

    def mixed_in(hashes: Array, coordinate: Array) -> tuple[Array, None]:
        product = (hashes ^ coordinate) * _HASH_FACTOR
        return product ^ (product >> 32), None

    with jax.enable_x64(True):
        coordinates = jnp.moveaxis(bits, -1, 0).astype("uint64")
        hashes, _ = lax.scan(mixed_in, 0 * coordinates[0], coordinates)
        ordered = lax.sort(hashes, is_stable=False)
        repeats = ordered[..., 1:] == ordered[..., :-1]
    return ~repeats.any(-1)
