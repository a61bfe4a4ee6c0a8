"""XLA's instructions that work entry by entry, on NumPy."""

import numpy as np
from scipy.special import expit

_COMPARISONS = {
    "EQ": np.equal,
    "NE": np.not_equal,
    "LT": np.less,
    "LE": np.less_equal,
    "GT": np.greater,
    "GE": np.greater_equal,
}


def entrywise(instruction, *operands):
    """Carry out such an instruction. The operands may have any shapes that broadcast."""
    dtype = instruction.type.dtype
    if instruction.opcode == "compare":
        return _compare(instruction, *operands)
    if instruction.opcode == "convert":
        return _convert(*operands, dtype)
    if instruction.opcode == "bitcast-convert":
        return np.asarray(*operands, order="C").view(dtype)
    return np.asarray(FUNCTIONS[instruction.opcode](*operands)).astype(dtype, copy=False)


def _compare(instruction, *operands):
    if instruction.text("type") == "TOTALORDER":
        operands = map(_in_total_order, operands)
    return _COMPARISONS[instruction.text("direction")](*operands)


def _in_total_order(floats):
    bits = _viewed_as("i", floats)
    return np.where(bits < 0, bits ^ np.iinfo(bits.dtype).max, bits)


def _convert(values, dtype):
    """A float that no integer holds becomes the nearest one, and NaN becomes 0."""
    if values.dtype.kind != "f" or dtype.kind not in "iu":
        return values.astype(dtype)
    limits = np.iinfo(dtype)
    converted = np.clip(np.nan_to_num(values.astype(float)), limits.min, None).astype(dtype)
    return np.where(values >= float(limits.max), dtype.type(limits.max), converted)


def _divide(dividend, divisor):
    if dividend.dtype.kind in "iu":  # towards 0
        return (dividend - np.fmod(dividend, divisor)) // divisor
    return dividend / divisor


def _viewed_as(kind, values):
    return np.asarray(values, order="C").view(f"{kind}{values.dtype.itemsize}")


def _shift_right(kind):
    return lambda values, places: _viewed_as(kind, values) >> _viewed_as(kind, places)


def _complex(real, imaginary):
    """A product with 1j would spread a NaN, and lose the sign of a 0."""
    pairs = np.stack(np.broadcast_arrays(real, imaginary), axis=-1)
    return np.ascontiguousarray(pairs).view(f"c{2 * pairs.dtype.itemsize}")[..., 0]


FUNCTIONS = {
    "abs": np.abs,
    "add": np.add,
    "and": np.bitwise_and,
    "ceil": np.ceil,
    "clamp": lambda low, values, high: np.minimum(np.maximum(values, low), high),
    "complex": _complex,
    "copy": np.asarray,
    "cosine": np.cos,
    "divide": _divide,
    "exponential": np.exp,
    "exponential-minus-one": np.expm1,
    "floor": np.floor,
    "imag": np.imag,
    "is-finite": np.isfinite,
    "log": np.log,
    "log-plus-one": np.log1p,
    "logistic": expit,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "multiply": np.multiply,
    "negate": np.negative,
    "not": np.invert,
    "or": np.bitwise_or,
    "power": np.power,
    "real": np.real,
    "remainder": np.fmod,
    "round-nearest-afz": lambda values: np.trunc(values + np.copysign(0.5, values)),
    "round-nearest-even": np.rint,
    "rsqrt": lambda values: 1 / np.sqrt(values),
    "select": np.where,
    "shift-left": np.left_shift,
    "shift-right-arithmetic": _shift_right("i"),
    "shift-right-logical": _shift_right("u"),
    "sign": np.sign,
    "sine": np.sin,
    "sqrt": np.sqrt,
    "subtract": np.subtract,
    "tanh": np.tanh,
    "xor": np.bitwise_xor,
}

OPCODES = {*FUNCTIONS, "compare", "convert", "bitcast-convert"}
