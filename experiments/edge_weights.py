"""Learn a network's edge weights under a budget, in the Friedkin–Johnsen model.

This follows Musco, Musco and Tsourakakis, "Minimizing Polarization and Disagreement in Social
Networks" (2018). With the network's Laplacian L and innate opinions s, opinions settle at
(I + L)⁻¹ s. The total weight may not grow, and no edge may weigh more than 1.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from experiments import losses
from experiments.dynamics import two_camps
from experiments.output import print_table

LOSSES: dict[str, losses.Loss] = {
    "variance": losses.variance,
    "α = 1": losses.distances,
    "radius 0.05": partial(losses.within_radius, radius=0.05),
    "radius ¼": losses.within_radius,
    "α = 1, then the radius": losses.distances_then_radius,
}

_NEW_EDGES_AN_AGENT = 0.5


class Network(NamedTuple):
    """The edges that may get weight, as pairs of agents, and the weights that they start with."""

    edges: Array
    weights: Array
    innate: Array

    def settled(self, weights: Array) -> Array:
        """Return the opinions at rest."""
        agents = len(self.innate)
        one, other = self.edges.T
        ties = jnp.zeros((agents, agents), weights.dtype).at[one, other].add(weights)
        ties += ties.T
        identity_plus_laplacian = jnp.diag(1 + ties.sum(1)) - ties
        return jnp.linalg.solve(identity_plus_laplacian, self.innate)

    def disagreement(self, weights: Array, opinions: Array) -> Array:
        """Return Σ weight · (difference of opinions)² over the edges, for each agent."""
        one, other = self.edges.T
        return (weights * (opinions[one] - opinions[other]) ** 2).sum() / len(opinions)


def generated_network(agents: int) -> Network:
    """Make two camps with edges of weight 1, and add random edges of weight 0."""
    society = two_camps(agents)
    ties = np.column_stack([society.listeners, society.speakers])
    ties = ties[ties[:, 0] < ties[:, 1]]
    new_edges = round(_NEW_EDGES_AN_AGENT * agents)
    strangers = np.random.default_rng(1).integers(0, agents, (new_edges, 2))
    weights = np.r_[np.ones(len(ties)), np.zeros(new_edges)]
    return Network(
        jnp.asarray(np.vstack([ties, strangers])), jnp.asarray(weights), society.opinions
    )


def learn(
    network: Network, rounds: int, rivals: dict[str, losses.Loss] = LOSSES
) -> dict[str, Array]:
    """Return the weights that each loss leads to."""

    def objective(loss: losses.Loss, weights: Array, progress: Array) -> Array:
        return loss(network.settled(weights), progress)

    def their_objective(weights: Array, progress: Array) -> Array:
        opinions = network.settled(weights)
        return jnp.var(opinions) + network.disagreement(weights, opinions)

    objectives: dict[str, Callable[[Array, Array], Array]] = {
        "variance + disagreement": their_objective
    }
    for name, loss in rivals.items():
        objectives[name] = partial(objective, loss)
    budget = float(network.weights.sum())
    return {
        name: losses.descend(function, [network.weights], budget, rounds)
        for name, function in objectives.items()
    }


def verdicts(network: Network, weights: Array) -> np.ndarray:
    """Return the scores of the usual judges, of a small radius, and the disagreement."""
    opinions = network.settled(weights)
    small_radius = LOSSES["radius 0.05"](opinions, jnp.ones(()))
    return np.r_[losses.verdicts(opinions), small_radius, network.disagreement(weights, opinions)]


def main() -> None:
    """Print each judge's score for each loss, as a part of its score on the first network."""
    network = generated_network(400)
    before = verdicts(network, network.weights)
    rows = []
    for name, weights in learn(network, rounds=200).items():
        ratios = verdicts(network, weights) / before
        rows.append([name, *(f"{ratio:.2f}" for ratio in ratios)])
    print_table(["loss", *losses.JUDGES, "radius 0.05", "disagreement"], rows)


if __name__ == "__main__":
    main()
