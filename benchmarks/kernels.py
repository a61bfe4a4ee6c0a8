"""The tuned path beside the baselines."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import mecjax
from benchmarks import baselines
from benchmarks.measure import duration, megabytes, relative_error, timed, working_memory
from benchmarks.with_numba import numba_bisection
from benchmarks.with_scipy import scipy_rows
from experiments.output import COLOURS, new_figure, print_table, save

SCIPY_SAMPLE = 2000
SHAPE_ENTRIES = 5_000_000


def _host_memory(function: Callable[[], Any]) -> int:
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _corpus_rows(shares: np.ndarray, reference: np.ndarray) -> Iterator[list[str]]:
    dtype: Any = shares.dtype
    x = np.linspace(0, 1, 5, dtype=dtype)
    arguments = [jnp.asarray(value, dtype) for value in (shares, x, 2, 1.15)]
    masses, step = arguments[0], len(shares) // SCIPY_SAMPLE
    on_device: dict[str, tuple[Callable[..., Any], list[Any]]] = {
        "`mec`": (mecjax.mec, [masses]),
        "`mec` inside your `jit`": (jax.jit(mecjax.mec), [masses]),
        "textbook JAX bisection": (baselines.textbook, arguments),
        "`effort`": (lambda m, at: mecjax.effort(m, at=at), [masses, masses[:, 0]]),
        "one effort, in plain JAX": (baselines.one_effort, arguments),
    }
    on_host: dict[str, tuple[Callable[[], Any], int]] = {
        "`score`, NumPy to NumPy": (
            lambda: mecjax.score(shares, precision=dtype.name, device="cpu")["mec"],
            1,
        ),
        "parallel numba bisection": (partial(numba_bisection, shares, x, 2, 1.15), 1),
    }
    if dtype == np.float32:
        sample = shares[::step].astype(float)
        on_host["SciPy per row, from a sample"] = (
            partial(scipy_rows, sample, x, 2, 1.15),
            step,
        )

    timings = {name: timed(function, *inputs) for name, (function, inputs) in on_device.items()}
    results = {}
    for name, (function, inputs) in on_device.items():
        plain = baselines.bare_effort if function is baselines.one_effort else function
        results[name] = timings[name], working_memory(plain, *inputs), 1
    for name, (call, every) in on_host.items():
        results[name] = timed(call), _host_memory(call), every
    ours = results["`mec`"][0].seconds
    for name, (timing, memory, every) in sorted(
        results.items(), key=lambda r: r[1][0].seconds * r[1][2]
    ):
        error = (
            "" if "effort" in name else f"{relative_error(timing.result, reference[::every]):.0e}"
        )
        seconds, compiling = (
            timing.seconds * every,
            f"{timing.compiling:.1f} s" if every == 1 else "",
        )
        yield [
            dtype.name,
            name,
            duration(seconds),
            f"{seconds / ours:,.2f}",
            error,
            megabytes(memory),
            compiling,
        ]


def corpus() -> None:
    """All 2,299,726 histograms at (2, 1.15). Errors are against the bisection solver in float64."""
    shares = mecjax.datasets.corpus() / 100
    with jax.enable_x64(True):
        reference = np.asarray(mecjax.mec(shares, solver="bisection"))
        double = list(_corpus_rows(shares, reference))
    single = list(_corpus_rows(shares.astype(np.float32), reference))
    print_table(
        ["", "method", "time", "÷ `mec`", "worst error", "memory", "compiling"], single + double
    )


def _random(rows: int, bins: int) -> np.ndarray:
    return np.random.default_rng(bins).dirichlet(np.ones(bins), rows).astype(np.float32)


def shapes() -> None:
    """Other shapes and parameters, in float32."""
    rows = []
    for name, bins, beta in [
        *((f"{bins} shared bins", bins, 1.15) for bins in (7, 11, 101)),
        ("16 per-row positions", 16, 1.15),
        ("β = 3", 5, 3.0),
        ("α and β traced", 5, 1.15),
    ]:
        masses = _random(SHAPE_ENTRIES // bins, bins)
        x = np.linspace(0, 1, bins, dtype=np.float32)
        if "per-row" in name:
            x = np.random.default_rng(0).random(masses.shape, np.float32)
        arguments = [jnp.asarray(value, jnp.float32) for value in (masses, x, 2, beta)]
        if "traced" in name:
            ours = timed(jax.jit(lambda m, _, a, b: mecjax.mec(m, alpha=a, beta=b)), *arguments)
        else:
            ours = timed(partial(mecjax.mec, beta=beta), *arguments[:2])
        textbook = timed(baselines.textbook, *arguments)
        compiled = timed(numba_bisection, masses, x, 2, beta)
        with jax.enable_x64(True):
            doubles = (array[:20_000].astype(float) for array in (masses, x))
            reference = np.asarray(mecjax.mec(*doubles, beta=beta, solver="bisection"))
        error = relative_error(ours.result[:20_000], reference)
        ratios = (f"{other.seconds / ours.seconds:.1f}" for other in (textbook, compiled))
        rows.append(
            [
                name,
                f"{len(masses):,}",
                duration(ours.seconds),
                *ratios,
                f"{error:.0e}",
                f"{ours.compiling:.1f} s",
            ]
        )
    print_table(["work", "rows", "time", "textbook ÷", "numba ÷", "worst error", "compiling"], rows)


def points() -> None:
    """One distribution of many points, in float32."""
    rows = []
    for name in ("evenly spaced", "unsorted"):
        timings = []
        for bins in (100_000, 1_000_000):
            x = (
                None
                if name == "evenly spaced"
                else jnp.asarray(np.random.default_rng(0).random(bins, np.float32))
            )
            timings.append(timed(mecjax.mec, jnp.asarray(_random(1, bins)[0]), x))
        small, large = (timing.seconds for timing in timings)
        rows.append(
            [
                name,
                duration(small),
                duration(large),
                f"{large / small:.1f}",
                f"{timings[1].compiling:.1f} s",
            ]
        )
    print_table(["positions", "100,000 points", "1,000,000", "ratio", "compiling"], rows)


def curves() -> None:
    """Cost against rows and against bins, in float32."""
    figure = new_figure(8, 3)
    sweeps = {
        "rows, of 5 bins": [(rows, (rows, 5)) for rows in (10**power for power in range(7))],
        "bins, in a million masses": [
            (bins, (10**6 // bins, bins)) for bins in (3, 11, 24, 101, 1000, 100_000)
        ],
    }
    for axes, (label, cases) in zip(
        figure.subplots(1, 2, sharey=True), sweeps.items(), strict=True
    ):
        times = []
        for _, (rows, bins) in cases:
            masses, x = jnp.asarray(_random(rows, bins)), jnp.linspace(0, 1, bins)
            ours = timed(mecjax.mec, masses, budget=0.5)
            times.append(
                [ours.seconds, timed(baselines.textbook, masses, x, 2.0, 1.15, budget=0.5).seconds]
            )
        for column, name, colour in zip(
            np.transpose(times), ("mec", "textbook bisection"), COLOURS, strict=False
        ):
            axes.loglog([size for size, _ in cases], column, "o-", color=colour, label=name)
        axes.yaxis.set_minor_formatter("")
        axes.set(xlabel=label, ylabel="seconds")
    figure.axes[0].legend()
    save(figure, "cost")
