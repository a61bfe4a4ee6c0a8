"""The machines that XLA compiles for: plain XLA, and those that are tuned for a CPU or a GPU."""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from mecjax.backends import running_totals, sorting
from mecjax.backends.base import Kernel
from mecjax.backends.costs import FEW_BINS
from mecjax.backends.machine import Index, Machine
from mecjax.backends.platforms import varying_like
from mecjax.backends.polynomials import divide, exp2, log2
from mecjax.backends.transforms import Tangent, is_moving
from mecjax.backends.values import AnyArray, State

_LN2 = math.log(2)

# Far beyond any float's exponent, and far within an int32.
_BEYOND_ANY_EXPONENT = 2000

# The index of a bin of an unrolled kernel takes this many bits.
_INDEX_BITS = (FEW_BINS - 1).bit_length()

_Function = Callable[[Array], Array]


class XlaMachine(Machine):
    """What all of XLA's machines share. Each brings its own 2^x and log₂."""

    xp = jnp

    def __init__(self, exp2: _Function, log2: _Function) -> None:
        self._exp2 = _with_slope(exp2, lambda power, _: _LN2 * power)
        self._log2 = _with_slope(log2, lambda _, values: self.divide(1 / _LN2, values))
        self._monomial = _with_monomials_as_slopes(super().monomial, self._log2)

    def exp2(self, values: AnyArray) -> Array:
        return self._exp2(values)

    def log2(self, values: AnyArray) -> Array:
        return self._log2(values)

    def monomial(self, shift: AnyArray, *factors: AnyArray) -> Array:
        return self._monomial(shift, *factors)

    def stop_gradient(self, values: Array) -> Array:
        return lax.stop_gradient(values)

    def sort(self, values: Array, axis: int) -> Array:
        return sorting.sort(values, axis)

    def order(self, values: Array, axis: int) -> Array:
        return sorting.order(values, axis)

    def totals_in_runs(self, columns: list[Array], joined: Array, *, reverse: bool) -> list[Array]:
        return running_totals.totals_in_runs(columns, joined, reverse=reverse)

    def branch(self, flag: Array, yes: Callable[[], State], no: Callable[[], State]) -> State:
        return lax.cond(flag, yes, no)

    def loop(
        self,
        count: Index,
        step: Callable[[Index, State], State],
        state: State,
        is_done: Callable[[State], AnyArray] | None = None,
        *,
        write_out: bool = False,
    ) -> State:
        # A derivative of the loop recomputes each step, and so stores only the states.
        step = jax.checkpoint(step, prevent_cse=False)
        later_state = jax.eval_shape(step, jnp.int32(0), state)
        start = jax.tree.map(_shaped_like, state, later_state)
        if is_done:
            return _loop_until(is_done, count, step, start)
        if not isinstance(count, int):
            return lax.fori_loop(jnp.int32(0), count.astype("int32"), step, start)
        indices = jnp.arange(count, dtype="int32")

        def advance(state: State, index: Array) -> tuple[State, None]:
            later = step(index, state)
            # Fused with each other, written-out steps could take any time to compile.
            return jax.tree.map(self.decided, later) if write_out else later, None

        end, _ = lax.scan(advance, start, indices, unroll=write_out)
        return end


class _WithPolynomials(XlaMachine):
    """Takes its powers by our own polynomials."""

    def __init__(self) -> None:
        own_log2 = partial(log2, divide=self.divide)
        XlaMachine.__init__(self, exp2, own_log2)
        self._rough_exp2 = jax.jit(partial(exp2, rough=True))
        self._rough_log2 = jax.jit(partial(own_log2, rough=True))

    def rough_exp2(self, values: Array) -> Array:
        return self._rough_exp2(values)

    def rough_log2(self, values: Array) -> Array:
        return self._rough_log2(values)


class _Cpu(_WithPolynomials):
    """XLA's CPU, which fuses too little across its own exp and log, and too much elsewhere."""

    def divide(self, dividend: Array | float, divisor: Array | float) -> Array:
        return divide(dividend, divisor)

    def once(self, function: Callable[[], State]) -> State:
        """Only a branch stops XLA from fusing, so this is a branch that is always taken."""
        traced = jax.jit(function)
        result = jax.eval_shape(traced)

        def never() -> State:
            return jax.tree.map(_zeros_like, result)

        return lax.cond(lax.optimization_barrier(jnp.array(True)), traced, never)

    def shared(self, function: Callable[[], State]) -> State:
        return self.once(function)

    def keep(self, values: Array) -> Array:
        """A branch would copy the array, so this is a loop that never runs."""
        return lax.while_loop(
            lambda _: lax.optimization_barrier(False), lambda array: array + array, values
        )

    def together(self, exact: Array, close: Array, index: Array) -> tuple[Array, Array, Array]:
        """A loop writes only one array. So this is complex, with the index in spare bits."""
        dtype = close.dtype
        integers = f"int{8 * dtype.itemsize}"
        index_mask = 2**_INDEX_BITS - 1
        half_a_step = 2 ** (_INDEX_BITS - 1)

        rounded = (lax.bitcast_convert_type(close, integers) + half_a_step) & ~index_mask
        bits = rounded | (index.astype("int32").astype(integers) & index_mask)
        packed = self.keep(lax.complex(exact, lax.bitcast_convert_type(bits, dtype)))

        bits = lax.bitcast_convert_type(packed.imag, integers)
        close = lax.bitcast_convert_type(bits & ~index_mask, dtype)
        index = (bits & index_mask).astype("int32").astype(dtype)
        return packed.real, close, index


class _Plain(XlaMachine):
    """XLA as it is. An accelerator fuses well by itself, and on a CPU this compiles soonest."""

    def __init__(self) -> None:
        super().__init__(_exact_exp2, jnp.log2)

    def shared(self, function: Callable[[], State]) -> State:
        # As constants, the entries would count against the 96 operands that a kernel may have.
        return lax.optimization_barrier(function())

    def decided(self, choice: Array, *, in_one_pass: bool = False) -> Array:
        # This arithmetic also runs on CPUs, which fuse across a barrier and split at XLA's powers.
        elsewhere = (lambda same: same) if in_one_pass else lax.optimization_barrier
        return lax.platform_dependent(choice, cpu=CPU.keep, default=elsewhere)


class _AcceleratorInFloat64(_WithPolynomials, _Plain):
    """On an H100, the polynomials more than halve the time of MEC. In float32 they gain nothing."""


def _exact_exp2(values: Array) -> Array:
    """Return 2^values. XLA's own multiplies by log 2 first, which rounds a large argument."""
    limits = jnp.finfo(values.dtype)
    whole = jnp.round(jnp.clip(values, -_BEYOND_ANY_EXPONENT, _BEYOND_ANY_EXPONENT))
    fraction = jnp.clip(values - whole, -1, 1)
    biased = jnp.clip(whole + (limits.maxexp - 1), 0, 2 * limits.maxexp - 1)
    exponent_bits = biased.astype(f"int{limits.bits}") << limits.nmant
    return jnp.exp(_LN2 * fraction) * lax.bitcast_convert_type(exponent_bits, values.dtype)


def _with_slope(
    function: _Function, slope: Callable[[Array, Array], AnyArray]
) -> Callable[[AnyArray], Array]:
    """Give a function the derivative `slope(result, argument)`."""
    with_rule = jax.custom_jvp(lambda values: function(values))
    with_rule.defjvps(lambda tangent, result, values: tangent * slope(result, values))
    return jax.jit(with_rule)


def _with_monomials_as_slopes(plain_monomial: Kernel, log2: _Function) -> Callable[..., Array]:
    """Give a monomial derivatives that are monomials, so all orders are finite at a base of 0."""
    monomial = jax.custom_jvp(lambda *arguments: plain_monomial(*arguments))

    def by_base(arguments: tuple[Array, ...], place: int) -> Array:
        exponent = arguments[place + 1]
        lowered = monomial(*arguments[: place + 1], exponent - 1, *arguments[place + 2 :])
        is_constant = (exponent == 0) & (lowered == jnp.inf)
        return exponent * jnp.where(is_constant, 0, lowered)

    @partial(monomial.defjvp, symbolic_zeros=True)
    def _(arguments: tuple[Array, ...], tangents: tuple[Tangent, ...]) -> tuple[Array, Array]:
        value = monomial(*arguments)
        change = jnp.zeros_like(value)
        for place, tangent in enumerate(tangents):
            if not is_moving(tangent):
                continue
            if place == 0:  # the shift
                slope = _LN2 * value
            elif place % 2 == 1:
                slope = by_base(arguments, place)
            else:  # an exponent
                base = arguments[place - 1]
                slope = _LN2 * value * log2(jnp.where(base > 0, base, 1))
            change += slope * tangent
        return value, change

    return jax.jit(monomial)


def _zeros_like(shape: jax.ShapeDtypeStruct) -> Array:
    return varying_like(jnp.zeros(shape.shape, shape.dtype), shape)


def _shaped_like(array: Array, shape: jax.ShapeDtypeStruct) -> Array:
    return varying_like(jnp.broadcast_to(array, shape.shape), shape)


def _loop_until(
    is_done: Callable[[State], AnyArray],
    most_steps: Index,
    step: Callable[[Index, State], State],
    start: State,
) -> State:
    def goes_on(progress: tuple[Array, State]) -> Array:
        index, state = progress
        return (index < most_steps) & ~is_done(state).all()

    def advance(progress: tuple[Array, State]) -> tuple[Array, State]:
        index, state = progress
        return index + 1, step(index, state)

    _, end = lax.while_loop(goes_on, advance, (jnp.int32(0), start))
    return end


CPU = _Cpu()
PLAIN = _Plain()
ACCELERATOR_IN_FLOAT64 = _AcceleratorInFloat64()
