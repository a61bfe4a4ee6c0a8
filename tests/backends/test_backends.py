"""One solver text gives the right answers on every machine and in every layout."""

import subprocess
import sys
from functools import cache, partial

import jax
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mecjax.backends import numpy as on_numpy
from mecjax.backends.jax import on_rows
from mecjax.backends.stacked import Stacked
from mecjax.backends.tall import Tall
from mecjax.backends.unrolled import Unrolled
from mecjax.backends.xla import ACCELERATOR_IN_FLOAT64, CPU, PLAIN
from mecjax.measures.table import MEASURES
from mecjax.pipeline.self_check.hard_rows import hard_rows
from mecjax.pipeline.self_check.solver import LIMITS
from mecjax.solvers.data import Data
from mecjax.solvers.optimum import optimum
from mecjax.solvers.spacing import spacing_of
from mecjax.traceable.plan import known_of, plan_for
from tests import oracle

pytestmark = pytest.mark.usefixtures("x64")

MACHINES = {"cpu": CPU, "gpu": PLAIN, "gpu in float64": ACCELERATOR_IN_FLOAT64}
ALPHAS = np.linspace(1, 4, 13)[:, None]


def run_on(machine, layout, dtype):
    if machine == "numpy":
        return on_numpy.run
    ops = layout(MACHINES[machine], np.dtype(dtype))

    def run(kernel, static, *arrays, work=None):
        program = jax.jit(partial(on_rows, ops, kernel, static, blocks=machine == "cpu"))
        with jax.default_device("cpu" if machine == "cpu" else None):
            return program(*arrays)

    return run


@cache
def solved(kind, bins, beta):
    masses, x = hard_rows(len(ALPHAS), bins, kind)
    rows = zip(masses, np.broadcast_to(x, masses.shape), ALPHAS[:, 0], strict=True)
    return masses, x, np.array([oracle.exact(*row, beta) for row in rows]).T


@pytest.mark.parametrize(
    ("machine", "layout", "dtype", "kind", "bins", "beta"),
    [
        ("gpu", Unrolled, "float32", "even", 16, 1.125),
        ("gpu", Unrolled, "float64", "even", 5, 1.125),
        ("gpu in float64", Unrolled, "float64", "even", 5, 1.125),
        ("gpu in float64", Tall, "float64", "even", 5, 50),
        ("gpu", Unrolled, "float32", "clustered", 3, 1),
        ("gpu", Tall, "float32", "clustered", 7, 4.75),
        ("cpu", Tall, "float32", "clustered", 7, 4.75),
        ("cpu", Tall, "float64", "even", 17, 1.125),
        ("cpu", Tall, "float32", "even", 5, 50),
        ("cpu", Stacked, "float32", "random", 40, 1.25),
        *(
            ("numpy", None, "float64", kind, bins, beta)
            for kind, bins in [("even", 5), ("even", 70), ("clustered", 7), ("random", 40)]
            for beta in (1, 1.125, 2, 4.75, 50)
        ),
    ],
)
def test_hard_rows_against_40_digits(machine, layout, dtype, kind, bins, beta):
    masses, x, (value, point) = solved(kind, bins, beta)
    data = Data(*(np.atleast_2d(a).astype(dtype) for a in (masses, x, ALPHAS, beta)))
    known, wanted = known_of(spacing_of(x), ALPHAS, np.array(beta), dtype), ("value", "point")
    many_rows = jax.tree.map(lambda array: np.repeat(array, 1000 if len(array) > 1 else 1, 0), data)
    (step,) = plan_for(known, wanted, many_rows).passes
    ours = run_on(machine, layout, dtype)(optimum, (step.method, wanted), data, work=None)
    assert_allclose(ours["value"][:, 0], value, LIMITS[dtype][0], np.finfo(dtype).tiny)
    if beta > 1:
        assert_allclose(ours["point"][:, 0], point, rtol=0, atol=LIMITS[dtype][1])


@pytest.mark.parametrize(("machine", "layout"), [("numpy", None), ("gpu", Tall), ("gpu", Stacked)])
def test_the_rivals_on_shuffled_positions(machine, layout):
    masses, order = np.array([[12.0, 20, 40, 21, 7]]), [3, 0, 4, 2, 1]
    p, x = masses[0] / 100, np.linspace(0, 1, 5)
    expected = {
        "esteban_ray": 2**1.8 * p**1.8 @ np.abs(x - x[:, None]) @ p,
        "koudenburg": (2.14 * 0.2 * 0.21 + 2.7 * (0.12 * 0.21 + 0.2 * 0.07) + 3.96 * 0.0084) / 0.99,
        "leik": np.minimum(p.cumsum(), 1 - p.cumsum()).sum() / 2,
    }
    for name, value in expected.items():
        row, run = MEASURES[name], run_on(machine, layout, float)
        values = (np.full((1, 1), parameter.default) for parameter in row.parameters)
        ours = row.evaluate(run, "any", masses[:, order], x[None, order], *values)
        assert_allclose(ours, [[value]], rtol=1e-13, err_msg=name)


@pytest.mark.optimized
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_hand_made_functions_are_within_a_few_ulps(dtype):
    limits, rng = np.finfo(dtype), np.random.default_rng(0)
    powers = np.r_[rng.uniform(limits.minexp + 1, limits.maxexp - 1, 200), rng.normal(size=200)]
    powers = powers.astype(dtype)
    values = np.exp2(powers)
    with mpmath.workdps(30):
        exp2 = [float(mpmath.mpf(2) ** float(v)) for v in powers]
        log2 = [float(mpmath.log(float(v), 2)) for v in values]
    assert_allclose(jax.jit(CPU.exp2)(powers), exp2, rtol=3 * limits.eps)
    assert_allclose(jax.jit(CPU.log2)(values), log2, rtol=4 * limits.eps)


def test_the_solvers_and_the_rivals_run_without_jax():
    script = """
import sys, numpy as np
from mecjax.backends.numpy import run
from mecjax.measures.table import MEASURES
from mecjax.solvers import effort, method, optimum, problem, tipping
batch = problem.Data(*map(np.atleast_2d, ([40.0, 60], [0.25, 0.75], 2.0, 1.15)))
near = method.Method("even", "near")
print(run(optimum.optimum, (near, ("value",)), batch, work=None)["value"].item())
print(MEASURES["emd"].evaluate(run, "even", *batch[:2]).item())
assert "jax" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    expected = [oracle.plain([40, 60], [0.25, 0.75])[0], 0.2]
    assert_allclose(np.array(done.stdout.split(), float), expected, rtol=1e-13)
