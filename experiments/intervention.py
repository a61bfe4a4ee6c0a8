"""Spend a budget on making agents neutral, so that the final MEC is as low as possible."""

from collections.abc import Callable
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
    final_mec_within,
    hard_mec,
    karate_club,
    trajectory,
    two_camps,
)
from experiments.output import COLOURS, new_figure, print_table, save

BUDGET_SHARE = 0.1
RANDOM_DRAWS = 10

# From a treatment, a society and a bandwidth.
Loss = Callable[[Array, Society, Any], Array]

_trajectory = jax.jit(trajectory, static_argnums=0)


def within_budget(treatment: Array, budget: int) -> Array:
    """The nearest treatment that lies in [0, 1] and sums to at most the budget."""

    def halve(_: Array, levels: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (levels[0] + levels[1]) / 2
        over = jnp.clip(treatment - middle, 0, 1).sum() > budget
        return jnp.where(over, middle, levels[0]), jnp.where(over, levels[1], middle)

    _, level = jax.lax.fori_loop(0, 30, halve, (jnp.zeros_like(treatment[0]), treatment.max()))
    return jnp.clip(treatment - level, 0, 1)


def optimised(loss: Loss, society: Society, starts: list[Array], budget: int, rounds: int) -> Array:
    """Projected descent with a bandwidth that shrinks as it goes.

    The loss is far from convex, so the best end of several starts is kept.
    """
    optimizer = optax.chain(
        optax.normalize_by_update_norm(eps=1e-30), optax.sgd(0.1 * budget**0.5, 0.7)
    )

    @jax.jit
    def step(treatment: Array, state: Any, society: Society, bandwidth: Array) -> Any:
        gradient = jax.grad(loss)(treatment, society, bandwidth)
        updates, state = optimizer.update(gradient, state)
        return within_budget(treatment + updates, budget), state

    ends = []
    for treatment in starts:
        state = optimizer.init(treatment)
        for bandwidth in np.geomspace(0.1, 0.005, rounds):
            treatment, state = step(treatment, state, society, bandwidth)
        ends.append(treatment)
    return min(ends, key=lambda end: float(loss(end, society, 0.005)))


def compare(rule: Rule, society: Society, rounds: int) -> dict[str, tuple[np.ndarray, float]]:
    """For each way to spend the budget: the hard histogram's MEC over time, and the final MEC
    with the radius."""
    agents = len(society.opinions)
    budget, rng = round(BUDGET_SHARE * agents), np.random.default_rng(0)
    nobody, within = jnp.zeros_like(society.opinions), jax.jit(final_mec_within, static_argnums=1)

    def judged(*treatments: Array) -> tuple[np.ndarray, float]:
        curves = [hard_mec(_trajectory(rule, society, each)) for each in treatments]
        ends = [float(within(each, rule, society)) for each in treatments]
        return np.mean(curves, axis=0), float(np.mean(ends))

    def treating(chosen: Any) -> Array:
        return nobody.at[chosen[:budget]].set(1)

    by_degree = treating(jnp.argsort(-society.degrees))
    starts = [nobody + budget / agents, by_degree]
    losses: dict[str, Loss] = {
        "through bins": lambda treatment, society, width: final_mec(
            treatment, rule, society, width
        ),
        "through the radius": lambda treatment, society, _: within(treatment, rule, society),
    }
    return {
        "none": judged(nobody),
        "random": judged(*(treating(rng.permutation(agents)) for _ in range(RANDOM_DRAWS))),
        "by degree": judged(by_degree),
    } | {k: judged(optimised(loss, society, starts, budget, rounds)) for k, loss in losses.items()}


def main() -> None:
    """Print the final MEC of each intervention by both judges, and draw MEC over time."""
    societies = {"karate club": (karate_club(), 300), "100,000 agents": (two_camps(100_000), 30)}
    figure, rows = new_figure(9, 5), []
    for panels, (name, (society, rounds)) in zip(
        figure.subplots(2, 3), societies.items(), strict=True
    ):
        for axes, (model, rule) in zip(panels, RULES.items(), strict=True):
            results = compare(rule, society, rounds)
            rows.append([name, model, *(f"{c[-1]:.3f} / {end:.3f}" for c, end in results.values())])
            for (label, (curve, _)), colour in zip(
                results.items(), np.take(COLOURS, [4, 2, 0, 1, 3]), strict=True
            ):
                axes.plot(curve, label=label, color=colour)
            axes.set(title=f"{model}, {name}", xlabel="step", ylabel="MEC", ylim=(0, None))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    print_table(["network", "model", *results], rows)
    save(figure, "intervention")


if __name__ == "__main__":
    main()
