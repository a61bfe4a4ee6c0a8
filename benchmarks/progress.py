"""Whether a change costs speed. This is the only part that runs an earlier commit."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import mecjax
from benchmarks.agents import work_on_agents
from benchmarks.compiling import in_the_exponents, small_calls
from benchmarks.earlier import COMMIT, as_earlier, earlier
from benchmarks.fitting import FIT_SCRIPTS
from benchmarks.measure import duration, python, timed_in_turn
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


def _under_jit(work: Work) -> Work:
    return lambda package: jax.jit(work(package))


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
    for bins in (16, 101):
        yield f"{bins} bins", lambda m: m.mec, [_shares(bins)]
    exponents = jnp.array([2, 1.15])
    yield "5 bins, gradient in α and β", _under_jit(in_the_exponents), [exponents, _shares(5)]
    million = _shares(10**6, entries=10**6)
    yield "a million points", lambda m: m.mec, [million]
    yield "a million unsorted points", lambda m: m.mec, [million, positions.ravel()[: 10**6]]
    for agents in work_on_agents():
        yield agents.name, _under_jit(agents.score), agents.arguments()
    for call in small_calls():
        yield call.name, _under_jit(call.work), list(call.arguments)


def progress() -> None:
    """Calls, in float32 unless stated, and whole fits, beside the commit that `EARLIER` names."""
    rows = []
    for name, work, arguments in cases():
        jax.clear_caches()
        old, new = timed_in_turn([work(earlier()), work(mecjax)], *arguments)
        compiling = (f"{timing.compiling:.1f} s" for timing in (old, new))
        rows.append([name, *_compared(old.seconds, new.seconds), *compiling])
    print_table(["work", COMMIT, "now", "times as fast", f"compiling, {COMMIT}", "now"], rows)

    rows = []
    for name, script in FIT_SCRIPTS.items():
        before = python(["-c", as_earlier(script)], warm=False)
        now = python(["-c", script], warm=False)
        rows.append([name, *_compared(before.cpu_seconds, now.cpu_seconds)])
    print_table(["CPU time of a process", COMMIT, "now", "times as fast"], rows)


def _compared(old_seconds: float, new_seconds: float) -> list[str]:
    return [duration(old_seconds), duration(new_seconds), f"{old_seconds / new_seconds:.2f}"]
