"""The compiled program keeps the shape that makes it fast. Nothing here is timed.

A fused kernel takes each row from its masses to its score in registers. If an edit splits it, XLA
must store something for every row between the parts, which shows in the program's scratch memory.
"""

from functools import partial

import jax
import pytest

import mecjax

pytestmark = [pytest.mark.optimized, pytest.mark.usefixtures("on_the_cpu")]

ROWS = 2**14


def stored_bytes_a_row(function, bins, dtype="float32"):
    """Leave out the remainder, which is tables that all rows share."""
    with jax.enable_x64(dtype == "float64"):
        masses = jax.ShapeDtypeStruct((ROWS, bins), dtype)
        program = jax.jit(function).lower(masses).compile()
    return program.memory_analysis().temp_size_in_bytes // ROWS


@pytest.mark.parametrize(
    ("function", "bins", "dtype"),
    [
        pytest.param(mecjax.mec, 5, "float32", id="the default"),
        pytest.param(mecjax.mec, 5, "float64", id="float64"),
        pytest.param(mecjax.mec, 16, "float32", id="the most bins that are unrolled"),
        pytest.param(jax.vmap(mecjax.mec), 5, "float32", id="vmap"),
        pytest.param(partial(mecjax.mec, alpha=1.6), 5, "float32", id="another alpha"),
        pytest.param(partial(mecjax.mec, beta=1), 5, "float32", id="the median"),
        pytest.param(partial(mecjax.mec, beta=2), 5, "float32", id="the mean"),
        pytest.param(mecjax.measures.esteban_ray, 5, "float32", id="a rival"),
    ],
)
def test_a_batch_on_few_bins_is_one_pass_that_stores_nothing(function, bins, dtype):
    assert stored_bytes_a_row(function, bins, dtype) == 0


def test_a_gradient_stores_three_numbers_a_row():
    """They are the value and the consensus point, as an anchor and an offset."""
    with_gradient = jax.value_and_grad(lambda masses: mecjax.mec(masses).sum())
    assert stored_bytes_a_row(with_gradient, 5) <= 3 * 4
