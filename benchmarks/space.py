"""Opinions without bins: the radius, and points in several dimensions."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import mecjax
from benchmarks.hard_clouds import hard_clouds
from benchmarks.measure import duration, megabytes, python, timed, timed_in_turn, working_memory
from experiments.output import print_table
from mecjax import spatial

_MANY_POINTS = """
import numpy, mecjax
points = numpy.random.default_rng(0).random((50_000, 20), numpy.float32)
assert mecjax.spatial.mec(numpy.full(50_000, 2e-5, numpy.float32), points, radius=1.5) > 0
"""


def radius() -> None:
    """At the radius ¼, in float32. The error is against float64."""
    rng, within, rows = np.random.default_rng(0), partial(mecjax.mec, radius=0.25), []
    for bins in (5, 11, 101):
        masses = jnp.asarray(rng.random((4_000_000 // bins // 2 * 2, bins), np.float32))
        plain, ours = timed_in_turn([mecjax.mec, within], masses)
        rows.append([bins, f"{ours.seconds / plain.seconds:.2f}"])
    print_table(["shared bins", "time ÷ that of the plain score"], rows)

    gradient, rows = jax.value_and_grad(within, (0, 1)), []
    for agents in (100_000, 1_000_000):
        data = np.full(agents, 1 / agents, np.float32), rng.beta(0.7, 0.7, agents).astype("f4")
        value, both = (timed(jax.jit(f), *map(jnp.asarray, data)) for f in (within, gradient))
        with jax.enable_x64(True):
            error = abs(float(value.result) / float(within(*(a.astype(float) for a in data))) - 1)
        times, size = (duration(t.seconds) for t in (value, both)), working_memory(gradient, *data)
        rows.append([f"{agents:,}", *times, megabytes(size), f"{error:.0e}"])
    print_table(["agents on a line", "value", "with the gradient", "its memory", "error"], rows)


def _by_scipy(masses: np.ndarray, points: np.ndarray) -> list[float]:
    def effort(y: np.ndarray, w: np.ndarray, x: np.ndarray) -> float:
        return w @ np.linalg.norm(x - y, axis=1) ** 1.15

    pairs = zip(masses**2, points, strict=True)
    return [minimize(effort, w @ x / w.sum(), (w, x)).fun for w, x in pairs]


def _gap(masses: np.ndarray, points: np.ndarray, beta: float, best: spatial.Consensus) -> float:
    """The most that any group, or any of many small moves, lowers the effort. NaN if one is."""
    rng, point = np.random.default_rng(0), np.asarray(best.point, float)[:, None]
    moves = rng.normal(size=(24, points.shape[2])) * np.geomspace(1e-9, 0.1, 24)[:, None]
    towards = (points - point)[:, :4]
    tried = np.hstack([points, point + moves, *(point + 10.0**-k * towards for k in range(1, 8))])
    efforts = [
        (masses * np.linalg.norm(points - y[:, None], axis=2) ** beta).sum(1)
        for y in tried.swapaxes(0, 1)
    ]
    return np.max(np.asarray(best.value) / np.min(efforts, axis=0) - 1)


def space() -> None:
    """`spatial.mec` on 8 points in 2 dimensions, on hard clouds, and on 50,000 points."""
    rng = np.random.default_rng(0)
    masses, points = rng.dirichlet(np.ones(8), 100_000), rng.random((100_000, 8, 2))
    scipy, rows = timed(_by_scipy, masses[:200], points[:200]).seconds / 200, []
    with jax.enable_x64(True):
        for dtype in ("float32", "float64"):
            ours = timed(spatial.mec, jnp.asarray(masses, dtype), jnp.asarray(points, dtype))
            each = ours.seconds / len(masses)
            rows.append(
                [dtype, f"{each * 1e6:.1f} µs", f"{scipy / each:,.0f}", f"{ours.compiling:.1f} s"]
            )
        print_table(["8 points in 2 dimensions", "a row", "SciPy ÷", "compiling"], rows)

        rows = []
        for groups, dimensions in ((8, 2), (70, 12)):
            (m, x), betas = (
                hard_clouds(40_000 // groups, groups, dimensions),
                (1, 1.0078125, 1.125, 2, 8, 20),
            )
            solve = partial(spatial.consensus, alpha=1)
            gaps, errors = [], []
            for beta in betas:
                double, single = (solve(m.astype(t), x.astype(t), beta=beta) for t in ("f8", "f4"))
                gaps.append(_gap(m, x, beta, double))
                if beta <= 8:
                    exact = np.asarray(double.value)
                    errors.append(np.abs(np.asarray(single.value) / exact - 1)[exact > 1e-25].max())
            rows.append(
                [
                    f"{groups} in {dimensions} dimensions",
                    f"{np.max(gaps):.0e}",
                    f"{np.max(errors):.0e}",
                ]
            )
        print_table(
            ["hard clouds", "float64 above the best point tried", "float32 against it"], rows
        )
    many = python(["-c", _MANY_POINTS])
    cost = f"{duration(many.seconds)}, {megabytes(many.peak)}"
    print(f"50,000 points in 20 dimensions with a radius: {cost}\n")
