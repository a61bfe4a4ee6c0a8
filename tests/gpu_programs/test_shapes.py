"""A GPU's programs keep the shape that makes them fast. Nothing here is timed."""

from collections import Counter

import jax
import pytest

import mecjax
from benchmarks.gpu_compiler import compiled_for_a_gpu
from tests.gpu_programs.hlo import computations_of


def instructions(function, *shapes, dtype="float32"):
    with jax.enable_x64(dtype == "float64"):
        arguments = [jax.ShapeDtypeStruct(shape, dtype) for shape in shapes]
        computations = computations_of(compiled_for_a_gpu(function, *arguments))
    return [line for lines in computations.values() for line in lines]


@pytest.mark.parametrize("rows", [2**20, 2**20 + 1])
def test_float64_takes_none_of_the_librarys_powers(rows):
    lines = instructions(mecjax.mec, (rows, 5), dtype="float64")
    opcodes = Counter(line.opcode for line in lines if line.type and rows in line.type.shape)
    assert opcodes["fusion"] == 1
    assert opcodes["exponential"] == opcodes["log"] == opcodes["power"] == 0
