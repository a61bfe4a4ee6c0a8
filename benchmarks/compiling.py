"""How long a modeller waits for the compiler, and what a small call then takes."""

import time
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import mecjax
from benchmarks.measure import duration, timed
from experiments.output import print_table

_ROUNDS = 3


class Case(NamedTuple):
    """`work` leads from a package to the function to compile."""

    name: str
    work: Callable[[ModuleType], Callable[..., Any]]
    arguments: tuple[jax.Array, ...]


def _opinions(agents: int) -> jax.Array:
    return jnp.asarray(np.random.default_rng(0).beta(2, 2, agents), "float32")


def in_the_exponents(package: ModuleType) -> Callable[..., Any]:
    """Return the sum of MEC and its gradient, as a function of (α, β) and of the shares."""

    def total(exponents: jax.Array, shares: jax.Array) -> jax.Array:
        return package.mec(shares, alpha=exponents[0], beta=exponents[1]).sum()

    return jax.value_and_grad(total)


def small_calls() -> list[Case]:
    """List the derivatives that a modeller takes on a few rows or agents."""
    shares = jnp.asarray(np.random.default_rng(0).dirichlet(np.ones(5), 15), "float32")
    exponents = jnp.array([2, 1.15])
    return [
        Case("`value_and_grad` in α and β, 15 rows", in_the_exponents, (exponents, shares)),
        Case(
            "`grad(polarization)`, 1,000 agents",
            lambda package: jax.grad(package.polarization),
            (_opinions(1000),),
        ),
        Case(
            "`hessian(polarization)`, 50 agents",
            lambda package: jax.hessian(package.polarization),
            (_opinions(50),),
        ),
    ]


def _compile(case: Case) -> tuple[float, Any]:
    """Trace and compile with empty caches. Return the seconds and the program."""
    jax.clear_caches()
    start = time.perf_counter()
    program = jax.jit(case.work(mecjax)).lower(*case.arguments).compile()
    return time.perf_counter() - start, program


def _row(case: Case) -> list[str]:
    seconds, programs = zip(*(_compile(case) for _ in range(_ROUNDS)), strict=True)
    fusions = programs[0].as_text().count(" fusion(")
    running = timed(programs[0], *case.arguments).seconds
    return [case.name, duration(min(seconds)), str(fusions), duration(running)]


def compiling() -> None:
    """Tracing and compiling small calls, in float32."""
    print_table(["work", "compiling", "fusions", "running"], [_row(case) for case in small_calls()])
