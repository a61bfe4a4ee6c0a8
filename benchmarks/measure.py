"""Clocks and memory gauges."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np


class Timing(NamedTuple):
    """The best time after the first call, what the first call took beyond that, and the result."""

    seconds: float
    compiling: float
    result: Any


def timed(function: Callable[..., Any], *arguments: Any, budget: float = 2.0) -> Timing:
    """Call once, then again until the budget of seconds is spent."""
    return timed_in_turn([function], *arguments, budget=budget)[0]


def timed_in_turn(
    functions: Sequence[Callable[..., Any]], *arguments: Any, budget: float = 2.0
) -> list[Timing]:
    """As `timed`. The functions take turns, so that a busy machine slows all of them."""

    def call(function: Callable[..., Any]) -> tuple[float, Any]:
        start = time.perf_counter()
        result = jax.block_until_ready(function(*arguments))
        return time.perf_counter() - start, result

    firsts = [call(function) for function in functions]
    rounds: list[list[float]] = []
    while np.sum(rounds) < budget and len(rounds) < 200:
        rounds.append([call(function)[0] for function in functions])
    pairs = zip(np.min(rounds, axis=0).tolist(), firsts, strict=True)
    return [Timing(best, max(first - best, 0), result) for best, (first, result) in pairs]


def working_memory(function: Callable[..., Any], *arguments: Any) -> int:
    """The bytes that XLA reserves for temporaries and results."""
    stats: Any = jax.jit(function).lower(*arguments).compile().memory_analysis()
    return stats.temp_size_in_bytes + stats.output_size_in_bytes


class Process(NamedTuple):
    """Wall time, the peak resident memory in bytes, and the CPU time of all threads."""

    seconds: float
    peak: int
    cpu_seconds: float


# A child's peak starts at its parent's size, so a small process stands in between.
_LAUNCHER = """
import os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(time.perf_counter() - start, peak, usage.ru_utime + usage.ru_stime)
sys.exit(bool(status))
"""

_CACHE = tempfile.TemporaryDirectory()


def python(arguments: Sequence[object], repeats: int = 1, *, warm: bool = True) -> Process:
    """The fastest of some runs of Python. If `warm`, they share one compilation cache."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    runs = []
    for _ in range(repeats):
        cache = _CACHE.name if warm else tempfile.mkdtemp(dir=_CACHE.name)
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            env=os.environ | {"XDG_CACHE_HOME": cache},
        )
        if done.returncode:
            raise RuntimeError(done.stderr)
        seconds, peak, cpu_seconds = done.stdout.split()
        runs.append(Process(float(seconds), int(peak), float(cpu_seconds)))
    return min(runs)


def relative_error(values: Any, reference: np.ndarray) -> float:
    """The largest one. Where the reference is 0, the absolute error counts."""
    return float(
        np.max(np.abs(np.asarray(values) - reference) / np.where(reference > 0, reference, 1))
    )


def duration(seconds: float) -> str:
    """Three digits, in a fitting unit."""
    return (
        f"{seconds * 1000:.3g} ms"
        if seconds < 0.9995
        else f"{seconds:,.{2 if seconds < 10 else 0}f} s"
    )


def megabytes(size: int) -> str:
    """From bytes."""
    return f"{size / 1e6:,.0f} MB"
