"""The traceable functions on a GPU, beside the same machine's CPU and two kinds of bisection."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

import mecjax
from benchmarks.baselines import textbook
from benchmarks.measure import timed
from benchmarks.with_cuda import cuda_bisection

_ENTRIES = 2**26

# The CPU gets this part of the rows, and so ends in a like time.
_PART_FOR_THE_CPU = 1 / 16

# Waiting for a GPU takes 0.3 ms, so this many calls share one wait.
_CALLS = 8

_STEPS_OF_A_MODEL = 100


class _Rows(NamedTuple):
    """A batch to time."""

    bins: int
    dtype: str = "float32"
    has_own_positions: bool = False

    @property
    def name(self) -> str:
        noun = "positions of its own" if self.has_own_positions else "bins"
        return f"{self.bins} {noun}" + ("" if self.dtype == "float32" else f", {self.dtype}")


_BATCHES = [
    _Rows(5),
    _Rows(5, "float64"),
    *(_Rows(bins) for bins in (11, 16, 17, 21, 32, 101)),
    *(_Rows(bins, has_own_positions=True) for bins in (16, 64)),
]


def _uniform(seed: int, shape: tuple[int, ...], dtype: str = "float32") -> Array:
    return jax.random.uniform(jax.random.key(seed), shape, dtype)


def _seconds(function: Callable[..., Any], *arguments: Any) -> float:
    def several_calls() -> list[Any]:
        return [function(*arguments) for _ in range(_CALLS)]

    return timed(several_calls, budget=0.5).seconds / _CALLS


def _inputs(batch: _Rows, rows: int) -> list[Array]:
    """Return the masses, and the positions if each row has its own."""
    seeds = range(2 if batch.has_own_positions else 1)
    return [_uniform(seed, (rows, batch.bins), batch.dtype) for seed in seeds]


def _seconds_a_row(batch: _Rows, scale: float) -> list[float | None]:
    """Time `mec` on the GPU and on the CPU, then the textbook, and CUDA if it can run."""
    rows = max(1, int(scale * _ENTRIES) // batch.bins)
    inputs = _inputs(batch, rows)
    on_the_gpu = _seconds(jax.jit(mecjax.mec), *inputs) / rows

    fewer_rows = max(1, int(rows * _PART_FOR_THE_CPU))
    with jax.default_device("cpu"):
        on_the_cpu = _seconds(mecjax.mec, *_inputs(batch, fewer_rows)) / fewer_rows

    masses = inputs[0]
    even = jnp.linspace(0, 1, batch.bins, dtype=batch.dtype)
    positions = inputs[1] if batch.has_own_positions else even
    with_constants = jax.jit(partial(textbook, alpha=2, beta=1.15))
    by_the_book = _seconds(with_constants, masses, positions) / rows

    by_hand = None
    if find_spec("cupy") and not batch.has_own_positions:
        by_hand = timed(cuda_bisection(masses, _CALLS), budget=0.5).seconds / _CALLS / rows
    return [on_the_gpu, on_the_cpu, by_the_book, by_hand]


def kernel_rows(scale: float) -> Iterator[list[str]]:
    """Yield the work, and the picoseconds a row of each method."""
    for batch in _BATCHES:
        with jax.enable_x64(batch.dtype == "float64"):
            times = _seconds_a_row(batch, scale)
        yield [batch.name, *("" if each is None else f"{each * 1e12:,.0f}" for each in times)]


def _model(score: Callable[[Array], Array], opinions: Array) -> Array:
    """Opinions on a ring drift together, and the scores of all steps are added up."""

    def step(now: Array, _: None) -> tuple[Array, Array]:
        gaps = jnp.roll(now, 1) - now
        later = now + 0.1 * gaps * jnp.exp(-20 * gaps**2)
        return later, score(later)

    _, scores = lax.scan(step, opinions, length=_STEPS_OF_A_MODEL)
    return scores.sum()


def _total(score: Callable[[Array], Array], opinions: Array) -> Array:
    return score(opinions).sum()


def agent_rows(scale: float) -> Iterator[list[str]]:
    """Yield the work, and its milliseconds on the GPU and the CPU, with bins, and by variance."""
    works = [
        ("a model's step with 10,000 agents", _model, (10**4,), _STEPS_OF_A_MODEL),
        ("100,000 agents", _total, (10**5,), 1),
        ("ten million agents", _total, (10**7,), 1),
        ("10,000 populations of 1,000", _total, (10**4, 1000), 1),
    ]
    scores: list[tuple[Callable[[Array], Array], str | None]] = [
        (mecjax.polarization, None),
        (mecjax.polarization, "cpu"),
        (partial(mecjax.polarization, bins=101), None),
        (partial(jnp.var, axis=-1), None),
    ]
    for name, work, (first_length, *others), steps in works:
        shape = (max(2, int(first_length * scale)), *others)
        cells = []
        for score, device in scores:
            with jax.default_device(device):
                gradient = jax.jit(jax.value_and_grad(partial(work, score)))
                cells.append(f"{_seconds(gradient, _uniform(0, shape)) / steps * 1e3:.3g}")
        yield [name, *cells]
