import jax
import numpy as np
import pytest

from experiments import axioms, dynamics, edge_weights, intervention, losses
from tests import oracle


@pytest.mark.parametrize("model", dynamics.RULES)
@pytest.mark.usefixtures("x64")
def test_the_gradient_through_50_steps_matches_differences(model):
    society = dynamics.karate_club()

    def loss(treatment):
        opinions = dynamics.trajectory(dynamics.RULES[model], society, treatment)[-1]
        return losses.through_bins(opinions, 0.4)

    evaluate = jax.jit(jax.value_and_grad(loss))
    treatment = np.random.default_rng(0).uniform(0, 0.3, 34)
    expected = oracle.differences(lambda moved: evaluate(moved)[0], treatment)
    assert evaluate(treatment)[1] == pytest.approx(expected, abs=1e-6 * np.abs(expected).max())


def test_each_loss_wins_by_its_own_measure():
    rivals = {name: intervention.LOSSES[name] for name in ("bins", "radius ¼")}
    results = intervention.compare(dynamics.confirmation_bias, dynamics.karate_club(), 100, rivals)
    by_bins = {name: losses.JUDGES["bins"](opinions[-1]) for name, opinions in results.items()}
    assert by_bins.pop("bins") < min(by_bins.values())
    by_radius = {name: losses.JUDGES["radius ¼"](steps[-1]) for name, steps in results.items()}
    assert by_radius["radius ¼"] < min(by_radius["nobody"], by_radius["bins"])


def test_settled_opinions_are_where_the_friedkin_johnsen_rule_ends():
    network = edge_weights.generated_network(20)
    weights = np.random.default_rng(0).random(len(network.weights), np.float32)
    opinions = np.asarray(network.settled(weights))
    pulls = np.array(network.innate) - opinions
    for (one, other), weight in zip(np.asarray(network.edges), weights, strict=True):
        pulls[one] += weight * (opinions[other] - opinions[one])
        pulls[other] += weight * (opinions[one] - opinions[other])
    assert pulls == pytest.approx(0, abs=1e-5)


def test_a_treatment_is_brought_within_its_budget():
    treatment = losses.within_budget(jax.numpy.array([3, 0.9, 0.5, -1]), 2)
    assert treatment == pytest.approx(np.array([1, 0.7, 0.3, 0]), abs=1e-6)


def test_the_search_finds_that_esteban_ray_breaks_central_split_monotonicity():
    change = axioms.central_split(np.random.default_rng(0), 2000)
    found = axioms.counterexamples(change, ["esteban_ray(0.8)", "mec(2,2)"])
    assert {name: verdict for name, (verdict, _) in found.items()} == {"esteban_ray(0.8)": "falls"}
