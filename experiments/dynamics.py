"""Three models of opinion dynamics on a sparse network. Time and memory follow the edges."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import networkx
import numpy as np
from jax import Array, lax

STEPS = 50


class Society(NamedTuple):
    """Each tie stands once in each direction. Opinions lie in [0, 1]."""

    listeners: Array
    speakers: Array
    degrees: Array
    opinions: Array

    def pull(self, opinions: Array, trust: Callable[[Array], Array | float]) -> Array:
        """Each agent's mean, over its neighbours, of trust(difference) · difference."""
        differences = opinions[self.speakers] - opinions[self.listeners]
        pulls = trust(differences) * differences
        sums = jax.ops.segment_sum(pulls, self.listeners, len(opinions), indices_are_sorted=True)
        return sums / jnp.maximum(self.degrees, 1)


# (the society, the opinions now, the opinions at the start) -> the next opinions
Rule = Callable[[Society, Array, Array], Array]


def friedkin_johnsen(society: Society, now: Array, start: Array) -> Array:
    """The neighbours' mean, drawn back towards one's own first opinion."""
    return 0.4 * start + 0.6 * (now + society.pull(now, lambda _: 1.0))


def bounded_confidence(society: Society, now: Array, start: Array) -> Array:
    """Trust fades smoothly to nothing around a difference of 0.3."""
    return now + 0.3 * society.pull(now, lambda d: jax.nn.sigmoid((0.3**2 - d**2) / 0.02))


def confirmation_bias(society: Society, now: Array, start: Array) -> Array:
    """Trust falls in line with the difference."""
    return now + 0.1 * society.pull(now, lambda d: 1 - jnp.abs(d))


RULES: dict[str, Rule] = {
    "Friedkin–Johnsen": friedkin_johnsen,
    "bounded confidence": bounded_confidence,
    "confirmation bias": confirmation_bias,
}


def trajectory(rule: Rule, society: Society, treatment: Array) -> Array:
    """Opinions at each step. A treatment of 1 makes an agent start neutral, and 0 leaves it be."""
    start = society.opinions + treatment * (0.5 - society.opinions)

    @jax.checkpoint  # keep one number per agent and step for the gradient, and none per edge
    def step(now: Array, _: None) -> tuple[Array, Array]:
        return rule(society, now, start), now

    end, before = lax.scan(step, start, length=STEPS)
    return jnp.concatenate([before, end[None]])


def _society(ties: np.ndarray, camps: np.ndarray, rng: np.random.Generator) -> Society:
    listeners, speakers = np.unique(np.vstack([ties, ties[:, ::-1]]), axis=0).T.astype(np.int32)
    opinions = np.abs(camps - rng.beta(1.5, 8, len(camps)))
    degrees = np.bincount(listeners, minlength=len(camps)).astype(float)
    return Society(*map(jnp.asarray, (listeners, speakers, degrees, opinions)))


def karate_club() -> Society:
    """Zachary's network. Each member's opinion is drawn near the end of their side of the split."""
    graph = networkx.karate_club_graph()
    camps = np.array([graph.nodes[member]["club"] == "Officer" for member in graph], float)
    return _society(np.array(graph.edges), camps, np.random.default_rng(0))


def two_camps(agents: int) -> Society:
    """About three ties per agent, a tenth of them across the camps, with a few hubs."""
    rng = np.random.default_rng(0)
    half, count = agents // 2, 3 * agents
    sources = rng.integers(0, 2 * half, count)
    camp = (sources >= half) ^ (rng.random(count) < 0.1)
    targets = (half * rng.random(count) ** 2).astype(int) + half * camp
    ties = np.column_stack([sources, targets])[sources != targets]
    return _society(ties, (np.arange(agents) >= half).astype(float), rng)
