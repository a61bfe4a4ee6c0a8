"""Each kind of work, by this commit and by an earlier one."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import mecjax
from benchmarks.earlier import COMMIT, earlier
from benchmarks.measure import timed_in_turn
from experiments.output import print_table

ENTRIES = 5_000_000

# From a package to the function to time.
Work = Callable[[Any], Callable[..., Any]]

_ON_FEW_BINS: dict[str, Work] = {
    "called directly": lambda m: m.mec,
    "inside `jit`": lambda m: jax.jit(m.mec),
    "under `jit(vmap)`": lambda m: jax.jit(jax.vmap(m.mec)),
    "α and β traced": lambda m: partial(
        jax.jit(lambda p, a, b: m.mec(p, alpha=a, beta=b)), a=jnp.float32(2), b=jnp.float32(1.15)
    ),
    "value and gradient": lambda m: jax.jit(jax.value_and_grad(lambda p: m.mec(p).sum())),
}


def _shares(bins: int, dtype: str = "float32", entries: int = ENTRIES) -> jax.Array:
    return jnp.asarray(np.random.default_rng(0).dirichlet(np.ones(bins), entries // bins), dtype)


def cases() -> Iterator[tuple[str, Work, list[Any]]]:
    """The name, the work and its arguments."""
    for bins in (5, 7, 11):
        for name, work in _ON_FEW_BINS.items():
            yield f"{bins} bins, {name}", work, [_shares(bins)]
    with jax.enable_x64(True):
        for bins in (5, 7, 11):
            yield f"{bins} bins, float64", lambda m: m.mec, [_shares(bins, "float64")]
        yield "5 bins, `score` of a JAX array", lambda m: m.score, [_shares(5, "float64")]
    for bins in (5, 11):
        uneven = np.geomspace(1, 10, bins, dtype=np.float32)
        yield f"{bins} uneven bins", lambda m: m.mec, [_shares(bins), uneven]
    positions = jax.random.uniform(jax.random.key(0), (ENTRIES // 16, 16))
    for bins in (4, 16):
        own = positions.reshape(-1, bins)
        yield f"{bins} per-row positions", lambda m: m.mec, [_shares(bins), own]
    for beta in (1, 2, 3):
        yield (
            f"5 bins, β = {beta}",
            partial(lambda b, m: partial(m.mec, beta=b), beta),
            [_shares(5)],
        )
    for name in earlier().measures.__all__:
        yield f"5 bins, `{name}`", partial(lambda n, m: getattr(m.measures, n), name), [_shares(5)]
    yield "101 bins", lambda m: m.mec, [_shares(101)]
    million = _shares(10**6, entries=10**6)
    yield "a million points", lambda m: m.mec, [million]
    yield "a million unsorted points", lambda m: m.mec, [million, positions.ravel()[: 10**6]]


def progress(only: str = "") -> None:
    """Nanoseconds for a row or a point, in float32 unless stated, beside an earlier commit."""
    rows = []
    for name, work, arguments in cases():
        if only in name:
            jax.clear_caches()
            old, new = timed_in_turn([work(earlier()), work(mecjax)], *arguments)
            each = 1e9 / (arguments[0].size if "points" in name else len(arguments[0]))
            times = (f"{timing.seconds * each:,.1f}" for timing in (old, new))
            compiling = (f"{timing.compiling:.1f} s" for timing in (old, new))
            rows.append([name, *times, f"{old.seconds / new.seconds:.2f}", *compiling])
    print_table(["work", COMMIT, "now", "times as fast", f"compiling, {COMMIT}", "now"], rows)
