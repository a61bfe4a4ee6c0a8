import jax
import numpy as np
import pytest

from experiments import axioms, dynamics, intervention


@pytest.mark.parametrize("model", dynamics.RULES)
@pytest.mark.usefixtures("x64")
def test_the_gradient_through_50_steps_matches_differences(model):
    society, rng = dynamics.karate_club(), np.random.default_rng(0)
    loss = jax.jit(
        jax.value_and_grad(lambda t: dynamics.final_mec(t, dynamics.RULES[model], society, 0.03))
    )
    treatment = rng.uniform(0, 0.3, 34)
    expected = [(loss(treatment + h)[0] - loss(treatment - h)[0]) / 2e-6 for h in np.eye(34) * 1e-6]
    assert loss(treatment)[1] == pytest.approx(
        np.array(expected), abs=1e-6 * np.abs(expected).max()
    )


def test_the_optimised_intervention_beats_the_baselines():
    curves = intervention.compare(dynamics.confirmation_bias, dynamics.karate_club(), 100)
    final = {name: curve[-1] for name, (curve, _) in curves.items()}
    assert final.pop("through bins") < min(final.values())
    assert curves["through the radius"][1] < min(curves["random"][1], curves["through bins"][1])


def test_a_treatment_is_brought_within_its_budget():
    treatment = intervention.within_budget(jax.numpy.array([3, 0.9, 0.5, -1]), 2)
    assert treatment == pytest.approx(np.array([1, 0.7, 0.3, 0]), abs=1e-6)


def test_the_search_finds_that_esteban_ray_breaks_central_split_monotonicity():
    change = axioms.central_split(np.random.default_rng(0), 2000)
    found = axioms.counterexamples(change, ["esteban_ray(0.8)", "mec(2,2)"])
    assert {name: verdict for name, (verdict, _) in found.items()} == {"esteban_ray(0.8)": "falls"}
