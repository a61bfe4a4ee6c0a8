"""Run on NumPy the program that XLA has made for a GPU.

XLA rewrites a program by other rules for a GPU than for a CPU, and not all of them keep a NaN. This
shows what those rules make of a call. It cannot show a fault in the machine code that follows.
"""

import re
from functools import partial

import jax
import numpy as np

from benchmarks.gpu_compiler import compiled_for_a_gpu
from tests.gpu_programs import arrays, entrywise
from tests.gpu_programs.hlo import ENTRY, computations_of


def as_on_a_gpu(function, *arguments):
    """Return `function(*arguments)`, for NumPy arrays in any tree."""
    arguments = jax.tree.map(np.asarray, arguments)
    compiled = compiled_for_a_gpu(function, *arguments)
    with np.errstate(all="ignore"):
        results = _run(computations_of(compiled), ENTRY, *jax.tree.leaves(arguments))
    return jax.tree.unflatten(compiled.out_tree, jax.tree.leaves(results))


def _run(computations, name, *arguments, entry_by_entry=False):
    """Run one computation. With `entry_by_entry`, one that is made for numbers takes arrays."""
    values, types = {}, {}
    for line in computations[name]:
        operands = [values[operand] for operand in line.operands]
        if line.opcode == "parameter":
            value = arguments[int(line.inside)]
        elif line.opcode == "bitcast" and entry_by_entry:
            value = np.asarray(*operands, order="C").view(line.type.dtype)
        elif line.opcode == "bitcast":
            value = arrays.bitcast(line, *operands, types[line.operands[0]].layout)
        else:
            value = _carry_out(computations, line, operands)
        if line.type and (line.opcode == "constant" or not entry_by_entry):
            value = np.asarray(value).reshape(line.type.shape)
            assert value.dtype == line.type.dtype, line
        values[line.name], types[line.name] = value, line.type
    return next(values[line.name] for line in computations[name] if line.is_root)


def _carry_out(computations, line, operands):
    if line.opcode in entrywise.OPCODES and line.type:
        return entrywise.entrywise(line, *operands)
    if line.opcode in arrays.MOVING:
        return arrays.MOVING[line.opcode](line, *operands)
    if line.opcode in arrays.COMBINING:
        combine = partial(_for_each_entry, computations, line.called("to_apply"))
        return arrays.COMBINING[line.opcode](combine, line, *operands)
    return _control(partial(_run, computations), line, operands)


def _for_each_entry(computations, name, *operands):
    return jax.tree.leaves(_run(computations, name, *operands, entry_by_entry=True))


def _control(run, line, operands):
    """Carry out an instruction that handles tuples, or calls another computation."""
    match line.opcode:
        case "tuple":
            return tuple(operands)
        case "get-tuple-element":
            return operands[0][line.numbers("index")[0]]
        case "opt-barrier" | "copy":
            return operands[0]
        case "fusion" | "call":
            return run(line.called("calls") or line.called("to_apply"), *operands)
        case "while":
            (state,) = operands
            while run(line.called("condition"), state):
                state = run(line.called("body"), state)
            return state
        case "conditional":
            choice, *inputs = operands
            branch = int(~choice if choice.dtype == bool else choice)
            return run(re.findall(r"%([^\s,}]+)", line.attributes)[branch], inputs[branch])
    raise NotImplementedError(f"no NumPy for this instruction yet: {line}")
