"""A GPU's programs keep the shape that makes them fast. Nothing here is timed."""

from collections import Counter

import jax
import pytest

import mecjax
from benchmarks.gpu_compiler import compiled_for_a_gpu
from tests.gpu_programs.hlo import computations_of


def program(function, *shapes, dtype="float32"):
    with jax.enable_x64(dtype == "float64"):
        arguments = [jax.ShapeDtypeStruct(shape, dtype) for shape in shapes]
        return computations_of(compiled_for_a_gpu(function, *arguments))


def lines_of(computations):
    return [line for lines in computations.values() for line in lines]


def opcodes_of(computations):
    return Counter(line.opcode for line in lines_of(computations))


@pytest.mark.parametrize("rows", [2**20, 2**20 + 1])
def test_float64_takes_none_of_the_librarys_powers(rows):
    lines = lines_of(program(mecjax.mec, (rows, 5), dtype="float64"))
    opcodes = Counter(line.opcode for line in lines if line.type and rows in line.type.shape)
    assert opcodes["fusion"] == 1
    assert opcodes["exponential"] == opcodes["log"] == opcodes["power"] == 0


def adding_scatters(computations):
    scatters = [line for line in lines_of(computations) if line.opcode == "scatter"]
    updates = [computations[scatter.called("to_apply")] for scatter in scatters]
    return [lines for lines in updates if any(line.opcode == "add" for line in lines)]


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        *((shape, {}) for shape in [(5,), (50,), (1000,), (100_000,), (500, 10), (500, 1000)]),
        *(((10_000,), {"beta": beta}) for beta in (1, 1.05, 2, 3, 9)),
        *(((10_000,), {"bins": bins}) for bins in (11, 101, 1000)),
        ((10_000,), {"radius": 0}),
        ((10_000,), {"alpha": 1}),
        ((10_000,), {"bins": 11, "beta": 3}),
    ],
    ids=str,
)
def test_agents_and_their_gradient_take_no_loop_and_no_adding_scatter(shape, options):
    def total(opinions, weights):
        return mecjax.polarization(opinions, weights=weights, **options).sum()

    computations = program(jax.value_and_grad(total, (0, 1)), shape, shape)
    assert "while" not in opcodes_of(computations)
    assert not adding_scatters(computations)


@pytest.mark.parametrize(("entries", "sorts"), [(16, 0), (64, 0), (65, 1)])
def test_a_few_dozen_positions_of_each_rows_own_are_not_sorted(entries, sorts):
    opcodes = opcodes_of(program(mecjax.mec, (4096, entries), (4096, entries)))
    assert (opcodes["sort"], opcodes["while"]) == (sorts, 0)
