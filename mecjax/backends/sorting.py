"""Sort floats as integers, which XLA's CPU does four times as fast."""

import jax
import jax.numpy as jnp
from jax import Array, lax

# An odd number with well-mixed bits, from Vigna's xorshift* generator.
_HASH_FACTOR = 0x2545F4914F6CDD1D


def sort(values: Array, axis: int) -> Array:
    """Sort floats, with no derivative."""
    ordered = lax.sort(_as_integers(values), dimension=axis, is_stable=False)
    return lax.bitcast_convert_type(_flip_negatives(ordered), values.dtype)


def order(values: Array, axis: int) -> Array:
    """Return the indices that sort these floats. Equal ones keep their order."""
    keys = _as_integers(lax.stop_gradient(_without_negative_zero(values)))
    if values.dtype.itemsize == 8:
        return jnp.argsort(keys, axis=axis).astype("int32")
    # One array of 64-bit keys sorts four times as fast as keys together with indices.
    with jax.enable_x64(True):
        indices = lax.broadcasted_iota("int64", keys.shape, axis)
        packed = keys.astype("int64") << 32 | indices
        return lax.sort(packed, dimension=axis, is_stable=False).astype("int32")


def are_surely_distinct(points: Array) -> Array:
    """Say whether all points of a (..., points, dimensions) cloud differ, by their hashes.

    That takes one sort of integers, where a sort by each dimension in turn takes ten times as long.
    Two hashes of different points are rarely equal, and then the answer is false.
    """
    bits = _as_integers(_without_negative_zero(points))

    def mix_in(hashes: Array, coordinate: Array) -> tuple[Array, None]:
        product = (hashes ^ coordinate) * _HASH_FACTOR
        return product ^ (product >> 32), None

    with jax.enable_x64(True):
        coordinates = jnp.moveaxis(bits, -1, 0).astype("uint64")
        hashes, _ = lax.scan(mix_in, 0 * coordinates[0], coordinates)
        ordered = lax.sort(hashes, is_stable=False)
        repeats = ordered[..., 1:] == ordered[..., :-1]
    return ~repeats.any(-1)


def as_sort_keys(values: Array) -> Array:
    """Return unsigned integers in the order of these floats, as a GPU's radix sort takes them."""
    integers = _as_integers(lax.stop_gradient(_without_negative_zero(values)))
    from_the_least = integers ^ jnp.iinfo(integers.dtype).min
    return lax.bitcast_convert_type(from_the_least, f"uint{8 * values.dtype.itemsize}")


def _without_negative_zero(values: Array) -> Array:
    return jnp.where(values == 0, 0, values)


def _as_integers(values: Array) -> Array:
    """Return integers in the same order as these floats."""
    bits = lax.bitcast_convert_type(values, f"int{8 * values.dtype.itemsize}")
    return _flip_negatives(bits)


def _flip_negatives(bits: Array) -> Array:
    """Flip the bits of negative floats, which fall as the floats rise. This is its own inverse."""
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)
