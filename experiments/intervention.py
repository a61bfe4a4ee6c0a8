"""Spend a budget on making agents neutral, so that the final MEC is as low as possible."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from experiments.dynamics import (
    RULES,
    Rule,
    Society,
    final_mec,
    hard_mec,
    karate_club,
    trajectory,
    two_camps,
)
from experiments.output import COLOURS, new_figure, print_table, save

BUDGET_SHARE = 0.1
RANDOM_DRAWS = 10

_trajectory = jax.jit(trajectory, static_argnums=0)


def within_budget(treatment: Array, budget: int) -> Array:
    """The nearest treatment that lies in [0, 1] and sums to at most the budget."""

    def halve(_: Array, levels: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (levels[0] + levels[1]) / 2
        over = jnp.clip(treatment - middle, 0, 1).sum() > budget
        return jnp.where(over, middle, levels[0]), jnp.where(over, levels[1], middle)

    _, level = jax.lax.fori_loop(0, 30, halve, (jnp.zeros_like(treatment[0]), treatment.max()))
    return jnp.clip(treatment - level, 0, 1)


def optimised(rule: Rule, society: Society, starts: list[Array], budget: int, rounds: int) -> Array:
    """Projected descent on a soft histogram that sharpens as it goes.

    The loss is far from convex, so the best end of several starts is kept.
    """
    optimizer = optax.chain(
        optax.normalize_by_update_norm(eps=1e-30), optax.sgd(0.1 * budget**0.5, 0.7)
    )

    @jax.jit
    def step(treatment: Array, state: Any, society: Society, bandwidth: Array) -> Any:
        gradient = jax.grad(partial(final_mec, rule=rule))(
            treatment, society=society, bandwidth=bandwidth
        )
        updates, state = optimizer.update(gradient, state)
        return within_budget(treatment + updates, budget), state

    ends = []
    for treatment in starts:
        state = optimizer.init(treatment)
        for bandwidth in np.geomspace(0.1, 0.005, rounds):
            treatment, state = step(treatment, state, society, bandwidth)
        ends.append(treatment)
    return min(ends, key=lambda end: float(final_mec(end, rule, society, 0.005)))


def compare(rule: Rule, society: Society, rounds: int) -> dict[str, np.ndarray]:
    """MEC of the hard histogram over time, for each way to spend the budget."""
    agents = len(society.opinions)
    budget, rng = round(BUDGET_SHARE * agents), np.random.default_rng(0)
    nobody = jnp.zeros_like(society.opinions)

    def over_time(treatment: Array) -> np.ndarray:
        return hard_mec(_trajectory(rule, society, treatment))

    def treating(chosen: Any) -> Array:
        return nobody.at[chosen[:budget]].set(1)

    by_degree = treating(jnp.argsort(-society.degrees))
    drawn = [over_time(treating(rng.permutation(agents))) for _ in range(RANDOM_DRAWS)]
    starts = [nobody + budget / agents, by_degree]
    return {
        "none": over_time(nobody),
        "random": np.mean(drawn, axis=0),
        "by degree": over_time(by_degree),
        "optimised": over_time(optimised(rule, society, starts, budget, rounds)),
    }


def main() -> None:
    """Print the final MEC of each intervention, and draw MEC over time."""
    societies = {"karate club": (karate_club(), 300), "100,000 agents": (two_camps(100_000), 30)}
    figure, rows = new_figure(9, 5), []
    for panels, (name, (society, rounds)) in zip(
        figure.subplots(2, 3), societies.items(), strict=True
    ):
        for axes, (model, rule) in zip(panels, RULES.items(), strict=True):
            curves = compare(rule, society, rounds)
            rows.append([name, model, *(f"{curve[-1]:.4f}" for curve in curves.values())])
            for (label, curve), colour in zip(
                curves.items(), np.take(COLOURS, [4, 2, 0, 1]), strict=True
            ):
                axes.plot(curve, label=label, color=colour)
            axes.set(title=f"{model}, {name}", xlabel="step", ylabel="MEC", ylim=(0, None))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    print_table(["network", "model", *curves], rows)
    save(figure, "intervention")


if __name__ == "__main__":
    main()
