"""How long a modeller waits for the compiler, and what a small call then takes."""

import time
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import mecjax
from benchmarks.earlier import COMMIT, earlier
from benchmarks.measure import duration, timed_in_turn
from experiments.output import print_table

_ROUNDS = 3


class Case(NamedTuple):
    """`work` leads from a package to the function to compile."""

    name: str
    work: Callable[[ModuleType], Callable[..., Any]]
    arguments: tuple[jax.Array, ...]


def _opinions(agents: int) -> jax.Array:
    return jnp.asarray(np.random.default_rng(0).beta(2, 2, agents), "float32")


def _in_the_exponents(package: ModuleType) -> Callable[..., Any]:
    def total(exponents: jax.Array, shares: jax.Array) -> jax.Array:
        return package.mec(shares, alpha=exponents[0], beta=exponents[1]).sum()

    return jax.value_and_grad(total)


def _cases() -> list[Case]:
    shares = jnp.asarray(np.random.default_rng(0).dirichlet(np.ones(5), 15), "float32")
    exponents = jnp.array([2, 1.15])
    return [
        Case("`value_and_grad` in α and β, 15 rows", _in_the_exponents, (exponents, shares)),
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


def _compile(case: Case, package: ModuleType) -> tuple[float, Any]:
    """Trace and compile with empty caches. Return the seconds and the program."""
    jax.clear_caches()
    start = time.perf_counter()
    program = jax.jit(case.work(package)).lower(*case.arguments).compile()
    return time.perf_counter() - start, program


def _row(case: Case) -> list[str]:
    packages = mecjax, earlier()
    rounds = [[_compile(case, package) for package in packages] for _ in range(_ROUNDS)]
    new, old = np.min([[seconds for seconds, _ in turns] for turns in rounds], axis=0)
    programs = [program for _, program in rounds[-1]]
    fusions = " / ".join(str(program.as_text().count(" fusion(")) for program in programs)
    run, earlier_run = (each.seconds for each in timed_in_turn(programs, *case.arguments))
    compiling = duration(new), f"{new / old:.2f}", fusions
    return [case.name, *compiling, duration(run), f"{run / earlier_run:.2f}"]


def compiling() -> None:
    """Tracing and compiling small calls, in float32, beside an earlier commit."""
    header = ["work", "compiling", f"÷ {COMMIT}", "fusions, now / then", "running", f"÷ {COMMIT}"]
    print_table(header, [_row(case) for case in _cases()])
