"""The ways into the kernel: traced exponents, `score`, and longer scales."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np

import mecjax
from benchmarks.earlier import COMMIT, earlier
from benchmarks.measure import duration, timed_in_turn
from experiments.output import print_table

_MASSES = 5_000_000
_SCORED_ROWS = 2_000_000
_COMPILATIONS = 3
_EVEN_BINS = (5, 7, 11, 16, 101)

Row = list[str]


def _shares(rows: int, bins: int, dtype: str = "float32") -> np.ndarray:
    return np.random.default_rng(0).dirichlet(np.ones(bins), rows).astype(dtype)


def _row(work: str, seconds: float, beside: str, their_seconds: float) -> Row:
    return [work, duration(seconds), beside, f"{seconds / their_seconds:.2f}"]


def _compile_gradient(
    package: ModuleType, by: tuple[int, ...], arguments: list[jax.Array]
) -> tuple[float, Callable[..., object]]:
    """Trace and compile from nothing. Return the seconds that took, and the program."""

    def total(masses: jax.Array, alpha: jax.Array, beta: jax.Array) -> jax.Array:
        return mec(masses, alpha=alpha, beta=beta).sum()

    mec = package.mec
    jax.clear_caches()
    start = time.perf_counter()
    program = jax.jit(jax.value_and_grad(total, by)).lower(*arguments).compile()
    return time.perf_counter() - start, program


def _traced_exponents() -> Iterator[Row]:
    arguments = [jnp.asarray(_shares(_MASSES // 5, 5)), jnp.float32(2), jnp.float32(1.15)]
    for name, by in {"the masses": (0,), "α and β": (1, 2)}.items():
        old_times, new_times = [], []
        for _ in range(_COMPILATIONS):
            seconds, old_program = _compile_gradient(earlier(), by, arguments)
            old_times.append(seconds)
            seconds, new_program = _compile_gradient(mecjax, by, arguments)
            new_times.append(seconds)
        work = f"compiling the gradient by {name}, with α and β traced"
        yield _row(work, min(new_times), COMMIT, min(old_times))
        old, new = timed_in_turn([old_program, new_program], *arguments)
        yield _row("running it", new.seconds, COMMIT, old.seconds)


def _score() -> Iterator[Row]:
    for dtype in ("float32", "float64"):
        rows = _shares(_SCORED_ROWS, 5, dtype)
        with jax.enable_x64(dtype == "float64"):
            kernel = partial(mecjax.mec, jnp.asarray(rows))
            host = partial(mecjax.score, rows, precision=dtype, device="cpu")
            bare, checked = timed_in_turn([kernel, host], budget=4)
        yield _row(f"`score` on JAX, {dtype}", checked.seconds, "`mec`", bare.seconds)


def _even_bins() -> Iterator[Row]:
    for bins in _EVEN_BINS:
        shares = jnp.asarray(_shares(_MASSES // bins, bins))
        old, new = timed_in_turn([earlier().mec, mecjax.mec], shares, budget=4)
        yield _row(f"`mec` on {bins} even bins", new.seconds, COMMIT, old.seconds)


def entrances() -> None:
    """Time the ways into the kernel, beside the kernel itself or an earlier commit."""
    rows = [*_traced_exponents(), *_score(), *_even_bins()]
    print_table(["work", "time", "beside", "ratio"], rows)
