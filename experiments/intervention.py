"""Spend a budget on making agents neutral, so that polarization ends as low as possible."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import mecjax
from experiments import losses
from experiments.dynamics import RULES, Rule, Society, karate_club, trajectory, two_camps
from experiments.output import COLOURS, new_figure, print_table, save

BUDGET_SHARE = 0.1

LOSSES: dict[str, losses.Loss] = {
    "variance": losses.variance,
    "bins": losses.through_bins,
    "radius ¼": losses.within_radius,
    "α = 1, then the radius": losses.distances_then_radius,
}

_DRAWN = ["nobody", "by degree", "variance", "bins", "α = 1, then the radius"]


def compare(
    rule: Rule, society: Society, rounds: int, rivals: dict[str, losses.Loss] = LOSSES
) -> dict[str, Array]:
    """Return the opinions at each step, for each way to spend the budget."""
    agents = len(society.opinions)
    budget = round(BUDGET_SHARE * agents)
    nobody = jnp.zeros_like(society.opinions)
    by_degree = nobody.at[jnp.argsort(-society.degrees)[:budget]].set(1)
    evenly = nobody + budget / agents

    def objective(loss: losses.Loss, treatment: Array, progress: Array) -> Array:
        return loss(trajectory(rule, society, treatment)[-1], progress)

    treatments = {"nobody": nobody, "by degree": by_degree}
    for name, loss in rivals.items():
        treatments[name] = losses.descend(
            partial(objective, loss), [evenly, by_degree], budget, rounds
        )
    run = jax.jit(partial(trajectory, rule))
    return {name: run(society, treatment) for name, treatment in treatments.items()}


def _cells(results: dict[str, Array]) -> dict[str, Array]:
    """Return each judge's final score as a part of that without any treatment."""
    untreated = losses.verdicts(results["nobody"][-1])
    treated = {name: opinions for name, opinions in results.items() if name != "nobody"}
    return {name: losses.verdicts(opinions[-1]) / untreated for name, opinions in treated.items()}


def main() -> None:
    """Print what each judge says of each intervention, and draw polarization over time."""
    societies = {"karate club": (karate_club(), 300), "10,000 agents": (two_camps(10_000), 60)}
    figure = new_figure(9, 5)
    for panels, (name, (society, rounds)) in zip(
        figure.subplots(2, 3), societies.items(), strict=True
    ):
        columns = []
        for axes, (model, rule) in zip(panels, RULES.items(), strict=True):
            results = compare(rule, society, rounds)
            columns.append(_cells(results))
            for label, colour in zip(_DRAWN, np.take(COLOURS, [4, 2, 3, 1, 0]), strict=True):
                axes.plot(mecjax.polarization(results[label]), label=label, color=colour)
            axes.set(title=f"{model}, {name}", xlabel="step", ylim=(0, None))
        panels[0].set_ylabel("MEC with the radius ¼")
        for place, judge in enumerate(losses.JUDGES):
            rows = [[way, *(f"{own[way][place]:.2f}" for own in columns)] for way in columns[0]]
            print_table([f"{name}, by {judge}", *RULES], rows)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    save(figure, "intervention")


if __name__ == "__main__":
    main()
