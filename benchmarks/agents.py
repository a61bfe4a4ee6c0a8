"""Many agents, on a line and in space: beside a floor or a peer."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import mecjax
from benchmarks.measure import duration, timed_in_turn
from experiments.output import print_table
from mecjax.defaults import cores

Score = Callable[[Array, Array], Array]


class Work(NamedTuple):
    """A score, made from a package. It is timed on equal shares at these opinions."""

    name: str
    score: Callable[[ModuleType], Score]
    opinions: np.ndarray
    rival_name: str = ""
    rival: Callable[[], object] | None = None

    def arguments(self) -> list[Array]:
        """Return the shares and the opinions."""
        shape = self.opinions.shape[:2]
        return [jnp.full(shape, 1 / shape[-1]), jnp.asarray(self.opinions)]


def _with_radius(package: ModuleType) -> Score:
    return partial(package.mec, radius=0.25)


def _gradient(package: ModuleType) -> Score:
    def total(shares: Array, opinions: Array) -> Array:
        return package.mec(shares, opinions, radius=0.25).sum()

    return jax.grad(total, 1)


def _in_space(package: ModuleType) -> Score:
    return package.spatial.mec


def _geometric_median(package: ModuleType) -> Score:
    return partial(package.spatial.mec, alpha=1, beta=1)


def _by_geomad(clouds: np.ndarray) -> Callable[[], object] | None:
    """Return the call of geomad, if it is installed. It finds the point and not its effort."""
    if find_spec("geomad") is None:
        return None
    import geomad

    cube = np.ascontiguousarray(clouds.swapaxes(1, 2)[None])
    return partial(geomad.nangeomedian_pcm, cube, num_threads=cores())


def work_on_agents() -> list[Work]:
    """List the scores and gradients of many agents, each with its seeded opinions."""
    rng = np.random.default_rng(0)

    def opinions(*shape: int) -> np.ndarray:
        return rng.beta(0.7, 0.7, shape).astype(np.float32)

    crowd, clouds = opinions(100_000), opinions(50, 1000, 4)
    return [
        Work("100,000 agents", _with_radius, crowd, "`numpy.argsort`", crowd.argsort),
        Work("their gradient", _gradient, crowd),
        Work("200 populations of 1,000", _with_radius, opinions(200, 1000)),
        Work("the gradient for 5,000 of 100", _gradient, opinions(5000, 100)),
        Work("50 clouds of 1,000 in 4 dimensions", _in_space, clouds),
        Work("their geometric medians", _geometric_median, clouds, "geomad", _by_geomad(clouds)),
    ]


def agents() -> None:
    """Time single agents in float32 under `jit`. On a line, the radius is ¼."""
    rows = []
    for work in work_on_agents():
        program = jax.jit(work.score(mecjax))
        calls: list[Callable[[], object]] = [partial(program, *work.arguments())]
        if work.rival is not None:
            calls.append(work.rival)

        ours, *rival = (timing.seconds for timing in timed_in_turn(calls, budget=4))
        beside = f"{work.rival_name}: {duration(rival[0])}" if rival else ""
        rows.append([work.name, duration(ours), beside])
    print_table(["work", "time", "beside"], rows)
    _with_bins()


def _with_bins() -> None:
    """Time `polarization` and its gradient with bins, beside the same without."""
    crowd = jnp.asarray(np.random.default_rng(0).beta(0.7, 0.7, 100_000), "float32")
    programs = [
        jax.jit(jax.value_and_grad(partial(mecjax.polarization, bins=bins))) for bins in (101, None)
    ]
    binned, plain = (timing.seconds for timing in timed_in_turn(programs, crowd))
    value, exact = (program(crowd)[0] for program in programs)
    row = ["`bins=101`", duration(binned), f"{binned / plain:.2f}", f"{abs(value / exact - 1):.3%}"]
    print_table(["100,000 agents, with the gradient", "time", "÷ without bins", "off by"], [row])
