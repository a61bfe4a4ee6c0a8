"""The plan is the manual's, and the results are right on both sides of each of its thresholds."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mecjax
from mecjax.backends import options
from mecjax.solvers.data import Data
from mecjax.traceable.plan import known_of, plan_for
from tests import oracle


def rows_of_the_manual():
    here = Path(__file__).parent
    pages = here / "plans.md", here.parents[1] / "docs" / "contributing.md"
    lines = [line for page in pages for line in page.read_text(encoding="utf-8").splitlines()]
    rows = [[cell.strip() for cell in line.split("|")[1:10]] for line in lines if " × " in line]
    return sorted({tuple(row) for row in rows if row[0] != "Positions"})


@pytest.mark.parametrize("row", rows_of_the_manual(), ids=" ".join)
def test_the_manual_shows_the_plan(row):
    spacing, alpha, beta, radius, shape, routes, sizing, on_cpu, on_gpu = row
    rows, bins = map(int, shape.split(" × "))
    one = np.ones((1, 1), "float32")
    masses, positions = np.broadcast_to(one, (rows, bins)), np.broadcast_to(one, (1, bins))
    batch = Data(masses, positions, one, one, one if float(radius) else None)
    exponents = (
        jnp.ones(()) if cell == "traced" else np.array(float(cell)) for cell in (alpha, beta)
    )

    passes = plan_for(known_of(spacing, *exponents, "float32"), ("value",), batch).passes
    assert ", ".join(step.method.route for step in passes) == routes
    assert passes[0].method.sizing == sizing
    layout = passes[0].layout
    assert layout.on_cpu == on_cpu
    assert layout.elsewhere + (", no loop" if layout.writes_out else "") == on_gpu


@pytest.mark.optimized
@pytest.mark.parametrize("rows", [32, 33, 409, 410])
def test_histograms_on_both_sides_of_a_threshold(rows, x64):
    rng = np.random.default_rng(rows)
    masses = rng.dirichlet(np.full(5, 0.5), rows) + 0.001
    few = np.array([0, 1, rows - 1])

    def total(masses, exponents):
        values = mecjax.mec(masses, alpha=exponents[0], beta=exponents[1])
        return values[few].sum(), values[few]

    def expected_total(inputs):
        return sum(oracle.plain(row, None, *inputs[-2:])[0] for row in inputs[:-2].reshape(3, 5))

    program = jax.jit(jax.value_and_grad(total, (0, 1), has_aux=True))
    for exponents in np.array([[2, 1.15], [1.5, 1.02], [3, 6], [21, 2.5], [2, 25]]):
        (_, values), (by_masses, by_exponents) = program(masses, exponents)
        exact = [oracle.exact(row, np.linspace(0, 1, 5), *exponents)[0] for row in masses[few]]
        assert_allclose(values, exact, rtol=1e-12)
        slopes = oracle.differences(expected_total, np.append(masses[few], exponents))
        assert_allclose(np.append(by_masses[few], by_exponents), slopes, atol=1e-6 * max(slopes))


@pytest.mark.optimized
@pytest.mark.parametrize("shape", [(100,), (101,), (64, 32), (64, 33), (2047,), (2048,)], ids=str)
def test_agents_on_both_sides_of_a_threshold(shape):
    rng = np.random.default_rng(0)
    opinions = rng.beta(0.7, 0.7, shape).astype("float32")
    first = np.atleast_2d(opinions)[0].astype(float)
    direction = rng.normal(size=len(first))

    def of_the_first(opinions):
        return mecjax.polarization(opinions).ravel()[0]

    def expected(step):
        shares = np.full(len(first), 1 / len(first))
        return oracle.with_radius(shares, first + step * direction, 2, 1.15, 0.25)[0]

    value, gradient = jax.jit(jax.value_and_grad(of_the_first))(opinions)
    assert_allclose(value, expected(0), rtol=3e-6)
    slope = oracle.differences(expected, np.zeros(1), step=1e-7)
    assert_allclose(np.atleast_2d(gradient)[0] @ direction, slope, rtol=1e-4)


def test_at_alpha_one_no_sizes_are_worked_out():
    def steps(alpha):
        gradient = jax.grad(lambda opinions: mecjax.polarization(opinions, alpha=alpha))
        return str(jax.make_jaxpr(gradient)(jnp.linspace(0, 1, 3000)))

    # The radius weighs neighbours by a cosine.
    assert re.search(r"= (sin|cos)\b", steps(2))
    assert not re.search(r"= (sin|cos)\b", steps(1))

    opinions = np.random.default_rng(0).random(300)
    expected = oracle.plain(np.full(300, 1 / 300), opinions, alpha=1)[0]
    assert_allclose(mecjax.polarization(opinions, alpha=1), expected, rtol=2e-6)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (mecjax.mec, lambda row: oracle.plain(row)[0]),
        (lambda masses: mecjax.consensus(masses).point, lambda row: oracle.plain(row)[1]),
        (mecjax.polarization, lambda row: oracle.with_radius([0.2] * 5, row, 2, 1.15, 0.25)[0]),
    ],
    ids=["mec", "consensus", "polarization"],
)
def test_an_exported_program_takes_any_count_of_rows(function, expected):
    any_rows = jax.ShapeDtypeStruct(jax.export.symbolic_shape("rows, 5"), "float32")
    exported = jax.export.export(jax.jit(function))(any_rows)
    for rows in (1, 7):
        inputs = np.random.default_rng(rows).random((rows, 5)).astype("float32")
        assert_allclose(exported.call(inputs), [expected(row) for row in inputs], rtol=1e-5)


def test_a_compiler_option_that_xla_has_dropped_costs_no_other(monkeypatch):
    kept = {"xla_cpu_prefer_vector_width": 512}
    monkeypatch.setitem(options._OPTIONS, "running", {"xla_of_a_bygone_release": True} | kept)
    assert options.compiler_options.__wrapped__("running") == kept


def test_a_traced_alpha_that_turns_out_large_takes_the_safe_route():
    """The heavy group weighs 1e60 times the light one, which float32 cannot hold."""
    masses = np.tile(np.array([100, 0, 1, 0, 0], "float32"), (40, 1))
    assert_allclose(mecjax.mec(masses, alpha=jnp.float32(30)), 0.5**1.15, rtol=1e-4)


def test_one_large_alpha_among_plain_ones_takes_the_safe_route():
    masses = np.array([100, 0, 1, 0, 0], "float32")
    expected = [oracle.plain(masses)[0], 0.5**1.15]
    assert_allclose(mecjax.mec(masses, alpha=np.array([2, 30], "float32")), expected, rtol=1e-4)
