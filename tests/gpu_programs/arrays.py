"""XLA's instructions that make, move or combine the entries of arrays, on NumPy.

Each function takes the instruction and its operands. Those in `COMBINING` first take a function,
which applies the instruction's own small computation to whole arrays and returns a list.
"""

import math
import re
from string import ascii_letters

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tests.gpu_programs.hlo import whole_numbers

# Unless it is told otherwise, a GPU multiplies float32 matrices without so many of the last bits.
_BITS_LOST_IN_A_PRODUCT = 13


def constant(instruction):
    dtype = instruction.type.dtype
    words = re.findall(r"[^{}(),\s]+", re.sub(r"\(0x\w+\)", "", instruction.inside))
    if dtype.kind == "b":
        return np.array([word in ("true", "1") for word in words])
    if dtype.kind == "c":
        return np.array(words, float).view(complex).astype(dtype)
    return np.array(words).astype(dtype)


def iota(instruction):
    dtype, shape, _ = instruction.type
    (axis,) = instruction.numbers("iota_dimension")
    return np.broadcast_to(np.indices(shape, sparse=True)[axis].astype(dtype), shape)


def broadcast(instruction, array):
    shape, axes = instruction.type.shape, instruction.numbers("dimensions")
    in_order = array.transpose(np.argsort(axes).astype(int))
    lengths = [length if axis in axes else 1 for axis, length in enumerate(shape)]
    return np.broadcast_to(in_order.reshape(lengths), shape)


def bitcast(instruction, array, layout):
    """Read the same memory with another shape and layout."""
    dtype, shape, new_layout = instruction.type
    memory = np.ascontiguousarray(array.transpose(layout)).view(dtype)
    in_layout = memory.reshape([shape[axis] for axis in new_layout])
    return in_layout.transpose(np.argsort(new_layout).astype(int))


def static_slice(instruction, array):
    stretches = re.findall(r"\[([\d:]+)\]", instruction.text("slice"))
    return array[tuple(slice(*whole_numbers(stretch)) for stretch in stretches)]


def _window_at(array, starts, shape):
    """A window that would stick out is moved back in."""
    inside = np.clip(starts, 0, np.subtract(array.shape, shape)).astype(int)
    return tuple(slice(start, start + length) for start, length in zip(inside, shape, strict=True))


def dynamic_slice(instruction, array, *starts):
    return array[_window_at(array, starts, instruction.type.shape)]


def dynamic_update_slice(_, array, update, *starts):
    updated = array.copy()
    updated[_window_at(array, starts, update.shape)] = update
    return updated


def pad(instruction, array, filling):
    for axis, widths in enumerate(instruction.text("padding").split("x")):
        before, _, between = (*whole_numbers(widths), 0)[:3]
        along = np.moveaxis(array, axis, 0)
        padded = np.full((instruction.type.shape[axis], *along.shape[1:]), filling)
        places = before + (between + 1) * np.arange(len(along))
        is_inside = (places >= 0) & (places < len(padded))
        padded[places[is_inside]] = along[is_inside]
        array = np.moveaxis(padded, 0, axis)
    return array


def dot(instruction, left, right):
    if left.dtype == np.float32 and "highest" not in instruction.text("operand_precision"):
        mask = np.uint32(2**32 - 2**_BITS_LOST_IN_A_PRODUCT)
        left = (left.copy().view("uint32") & mask).view("float32")
        right = (right.copy().view("uint32") & mask).view("float32")

    left_axes = list(ascii_letters[: left.ndim])
    right_axes = list(ascii_letters[left.ndim :][: right.ndim])
    for role in ("batch", "contracting"):
        pairs = (instruction.numbers(f"{side}_{role}_dims") for side in ("lhs", "rhs"))
        for of_left, of_right in zip(*pairs, strict=True):
            right_axes[of_right] = left_axes[of_left]
    batch = [left_axes[axis] for axis in instruction.numbers("lhs_batch_dims")]
    free = [axis for axis in left_axes + right_axes if (axis in left_axes) != (axis in right_axes)]
    formula = "{},{}->{}".format(*map("".join, (left_axes, right_axes, batch + free)))
    return np.einsum(formula, left, right, optimize=True)


def _places(instruction, shape, indices, window_axes, indexed_axes):
    """Return, for each axis of the array, where each window starts and each entry's offset.

    XLA has brought every gather and scatter to the form in which a window has all the axes.
    """
    (vector_axis,) = instruction.numbers("index_vector_dim")
    vectors = indices[None] if vector_axis == indices.ndim else np.moveaxis(indices, vector_axis, 0)
    grid = np.indices(shape, sparse=True)
    starts = [0] * len(window_axes)
    for axis, component in zip(indexed_axes, vectors, strict=True):
        starts[axis] = np.expand_dims(component.astype(int), window_axes)
    return starts, [grid[axis] for axis in window_axes]


def gather(instruction, array, indices):
    axes = instruction.numbers("offset_dims"), instruction.numbers("start_index_map")
    starts, offsets = _places(instruction, instruction.type.shape, indices, *axes)
    last_starts = np.subtract(array.shape, instruction.numbers("slice_sizes"))
    by_axis = zip(starts, last_starts, offsets, strict=True)
    return array[tuple(np.clip(start, 0, last) + offset for start, last, offset in by_axis)]


def scatter(combine, instruction, array, indices, updates):
    window_axes = instruction.numbers("update_window_dims")
    indexed_axes = instruction.numbers("scatter_dims_to_operand_dims")
    starts, offsets = _places(instruction, updates.shape, indices, window_axes, indexed_axes)
    fits = np.ones(updates.shape, bool)
    for start, offset, length in zip(starts, offsets, array.shape, strict=True):
        fits &= (start >= 0) & (start + offset.size <= length)
    places = [start + offset for start, offset in zip(starts, offsets, strict=True)]
    flat_places = np.ravel_multi_index(places, array.shape, mode="clip")
    targets, values = np.broadcast_to(flat_places, fits.shape)[fits], updates[fits]

    result = array.flatten()
    while len(targets):  # each round takes one update for each place
        distinct, firsts = np.unique(targets, return_index=True)
        (result[distinct],) = combine(result[distinct], values[firsts])
        targets, values = np.delete(targets, firsts), np.delete(values, firsts)
    return result


def _reduced_along_the_first_axis(combine, arrays, starts):
    """Combine neighbours, then neighbouring pairs and so on, as a GPU's threads do."""

    def with_its_start(array, start):
        return np.concatenate([array, np.broadcast_to(start, (1, *array.shape[1:]))])

    arrays = list(map(with_its_start, arrays, starts))
    while len(arrays[0]) > 1:
        if len(arrays[0]) % 2:
            arrays = list(map(with_its_start, arrays, starts))
        arrays = combine(*(array[::2] for array in arrays), *(array[1::2] for array in arrays))
    results = tuple(np.asarray(array[0]) for array in arrays)
    return results if len(results) > 1 else results[0]


def _as_first_axis(array, axes):
    moved = np.moveaxis(array, axes, range(len(axes)))
    return moved.reshape(math.prod(moved.shape[: len(axes)]), *moved.shape[len(axes) :])


def reduce(combine, instruction, *operands):
    arrays, starts = operands[: len(operands) // 2], operands[len(operands) // 2 :]
    axes = instruction.numbers("dimensions")
    return _reduced_along_the_first_axis(
        combine, [_as_first_axis(array, axes) for array in arrays], starts
    )


def reduce_window(combine, instruction, array, start):
    window = dict(re.findall(r"(\w+)=([^\s}]+)", instruction.text("window")))
    assert set(window) <= {"size", "pad"}, window
    widths = np.reshape(whole_numbers(window.get("pad", "0_0x" * array.ndim)), (-1, 2))
    padded = np.pad(array, widths, constant_values=start)
    windows = sliding_window_view(padded, whole_numbers(window["size"]))
    by_entry = _as_first_axis(windows, range(array.ndim, windows.ndim))
    return _reduced_along_the_first_axis(combine, [by_entry], [start])


def sort(comes_before, instruction, *operands):
    """Sort by Batcher's merge exchange (Knuth, Algorithm 5.2.2M). XLA has made ties impossible."""
    (axis,) = instruction.numbers("dimensions")
    arrays = [np.moveaxis(array, axis, 0).copy() for array in operands]
    for lows, highs in _rounds_of_exchanges(len(arrays[0])):
        (swaps,) = comes_before(*(array[side] for array in arrays for side in (highs, lows)))
        for array in arrays:
            low, high = array[lows], array[highs]
            array[lows], array[highs] = np.where(swaps, high, low), np.where(swaps, low, high)
    results = tuple(np.moveaxis(array, 0, axis) for array in arrays)
    return results if len(results) > 1 else results[0]


def _rounds_of_exchanges(count):
    largest_stride = (1 << (count - 1).bit_length()) // 2
    for stride in largest_stride >> np.arange(largest_stride.bit_length()):
        reach, residue, gap = largest_stride, 0, stride
        while gap:
            lows = np.flatnonzero(np.arange(count - gap) & stride == residue)
            yield lows, lows + gap
            reach, residue, gap = reach // 2, stride, reach - stride


MOVING = {
    "broadcast": broadcast,
    "concatenate": lambda line, *arrays: np.concatenate(arrays, *line.numbers("dimensions")),
    "constant": constant,
    "dot": dot,
    "dynamic-slice": dynamic_slice,
    "dynamic-update-slice": dynamic_update_slice,
    "gather": gather,
    "iota": iota,
    "pad": pad,
    "reshape": lambda _, array: array,
    "reverse": lambda line, array: np.flip(array, line.numbers("dimensions")),
    "slice": static_slice,
    "transpose": lambda line, array: array.transpose(line.numbers("dimensions")),
}

COMBINING = {"reduce": reduce, "reduce-window": reduce_window, "scatter": scatter, "sort": sort}
