"""Posterior means under a fitted prior."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from scipy.stats import dirichlet_multinomial

import mecjax
from mecjax.scoring import priors
from mecjax.scoring.mixture import Mixture, fit_mixture
from mecjax.scoring.posterior import posterior_means
from mecjax.scoring.scorer import Scorer
from mecjax.scoring.units import AS_GIVEN

PLANTED = Mixture(
    np.array([0.8, 0.2]), np.array([[0.5, 1, 4, 9, 6], [5, 1, 0.3, 1, 5]]), np.arange(5)
)


def log_of(items, seed=0):
    rng = np.random.default_rng(seed)
    kinds = rng.choice(2, items, p=PLANTED.weights)
    truth = rng.gamma(PLANTED.components[kinds])
    truth /= truth.sum(axis=1, keepdims=True)
    return rng.multinomial(np.ceil(rng.lognormal(2, 1.2, items)).astype(int), truth), truth


def exact_variance(counts, mixture):
    """The posterior mean of the variance, from the moments of a Dirichlet distribution."""
    x = np.linspace(0, 1, 5)
    fits = [dirichlet_multinomial.logpmf(counts, own, counts.sum()) for own in mixture.components]
    posterior = mixture.components + counts
    people = posterior.sum(axis=1)
    shares = posterior / people[:, None]
    by_component = (shares @ x**2 - (shares @ x) ** 2) * people / (people + 1)
    return softmax(np.log(mixture.weights) + fits) @ by_component


def test_the_draws_give_the_posterior_mean():
    counts = np.array([[1, 0, 0, 0, 0], [0, 0, 0, 0, 3], [4, 0, 1, 0, 3], [900, 50, 0, 7, 2000]])
    ours = posterior_means(PLANTED, Scorer("variance"), counts, None, AS_GIVEN)["variance"]
    expected = [exact_variance(row, PLANTED) for row in counts]
    assert_allclose(ours, expected, rtol=0, atol=0.003)
    assert_allclose(ours[-1], expected[-1], rtol=1e-3)


def test_the_fitted_mixture_is_as_likely_as_the_planted_one():
    counts, _ = log_of(3000)

    def log_likelihood(mixture):
        fits = [dirichlet_multinomial.pmf(counts, own, counts.sum(1)) for own in mixture.components]
        return np.log(mixture.weights @ np.array(fits)).mean()

    assert log_likelihood(fit_mixture(counts)) == pytest.approx(log_likelihood(PLANTED), abs=0.02)


def test_it_errs_less_than_a_prior_and_leaves_large_items_alone():
    counts, truth = log_of(2000)
    large = np.array([[1500, 10, 10, 10, 1500], [0, 0, 3000, 2000, 0], [30, 100, 600, 1400, 900]])
    right = mecjax.score(np.vstack([truth, large]))["mec"]
    shrunk = mecjax.score(np.vstack([counts, large]), shrink=True)["mec"]
    with_a_prior = mecjax.score(np.vstack([counts, large]), prior=10)["mec"]
    assert np.mean((shrunk - right) ** 2) < np.mean((with_a_prior - right) ** 2)

    # No method beats the posterior mean under the prior that the items truly come from.
    ours = mecjax.score(counts, measures="variance", shrink=True)["variance"][:500]
    best = np.array([exact_variance(row, PLANTED) for row in counts[:500]])
    x = np.linspace(0, 1, 5)
    variances = (truth @ x**2 - (truth @ x) ** 2)[:500]
    assert np.linalg.norm(ours - variances) < 1.02 * np.linalg.norm(best - variances)
    assert_allclose(shrunk[-3:], right[-3:], rtol=0.02)


def test_a_score_depends_on_neither_the_order_nor_the_way_in(cli):
    counts, _ = log_of(300)
    scores = mecjax.score(counts, shrink=True)["mec"]
    assert_allclose(mecjax.score(counts[::-1], shrink=True)["mec"][::-1], scores, rtol=1e-12)

    pl.DataFrame(counts, [*"12345"]).write_csv("counts.csv")
    table = cli("score", "counts.csv", "--shrink", "--ci", 0.9).table
    assert_allclose(table["mec"], scores, rtol=1e-12)
    plain = cli("score", "counts.csv", "--ci", 0.9).table
    assert table.select("n", "mec_low", "mec_high").equals(plain.select("n", "mec_low", "mec_high"))

    film, stars = np.nonzero(counts)
    log = pl.DataFrame({"film": film, "stars": stars, "k": counts[film, stars], "w": 1000.0})
    result = mecjax.survey(
        log, "stars", scale="0..4", by="film", count="k", weight="w", shrink=True
    )
    assert_allclose(result["mec"], scores, rtol=1e-9)


def test_the_sample_is_bounded_and_does_not_depend_on_the_batches(monkeypatch):
    monkeypatch.setattr(priors, "_MOST_SAMPLED_ROWS", 250)
    counts, _ = log_of(1000)
    records = []
    for batches in ([counts], np.array_split(counts, 7), [counts[:999]], [counts[:250]]):
        prior = priors.FittedPrior()
        for batch in batches:
            prior.add(batch, None)
        assert len(prior._samples[5][0]) == 250
        prior.settle()
        records.append(prior.record())
    assert records[0] == records[1] != records[3]


def test_few_rows_get_fewer_components_and_each_length_its_own(caplog):
    caplog.set_level("INFO")
    with pytest.warns(RuntimeWarning, match="all-zero"):
        scores = mecjax.score([[900, 0, 900], [0, 800, 0, 0, 0], [0, 0]], shrink=True)["mec"]
    assert_allclose(scores, [2**-2.15, 0, np.nan], atol=0.005)
    assert "With only 1 histogram, `shrink` fits 1 component and not 8" in caplog.text


def test_it_needs_counts_and_no_other_prior(cli):
    with pytest.raises(
        ValueError, match=r"row 0: `shrink` needs counts of people, and 0\.2 is none"
    ):
        mecjax.score([[0.2, 0.8], [0.5, 0.5]], shrink=True)
    with pytest.raises(ValueError, match="Drop `prior`"):
        mecjax.score([[2, 8]], shrink=True, prior=10)
    assert (
        "--shrink needs counts" in cli("score", "-", "--shrink", stdin="1,2,3\n0.2,0.8,0\n").error
    )


def test_a_stored_folder_records_it(cli):
    counts, _ = log_of(400)
    Path("parts").mkdir()
    for name, rows in {"a": counts[:200], "b": counts[200:]}.items():
        pl.DataFrame(rows, [*"12345"]).write_parquet(f"parts/{name}.parquet")
        run = cli("score", "parts", "-o", "scores", "--shrink")
    assert (
        "Scoring 1 partition again, because of the prior of a folder that has changed" in run.notes
    )
    assert_allclose(pl.read_parquet("scores")["mec"], mecjax.score(counts, shrink=True)["mec"])
    assert "Finished already: 2 of 2" in cli("score", "parts", "-o", "scores", "--shrink").notes
    assert "shrink True, not False" in cli("score", "parts", "-o", "scores").error


def test_a_prior_warns_only_if_it_lifts_a_unanimous_item_to_the_top(cli):
    usual = "1,2,10,40,50\n" * 30
    options = "score", "-", "--prior", 10, "--top", 3
    assert (
        "in 1 of the top 3 all people" in cli(*options, stdin=f"1,2,3,4,5\n{usual}7,0,0,0,0").notes
    )
    assert "warning" not in cli(*options, stdin=f"1,2,3,4,5\n{usual}0,0,0,0,70").notes
    with pytest.warns(RuntimeWarning, match="all people agree.*Use `shrink`"):
        mecjax.score([[1, 2, 10, 40, 50]] * 30 + [[7, 0, 0, 0, 0]], prior=10)


def test_a_large_item_that_is_like_no_other_hardly_moves():
    """It is not among the rows that the mixture is fitted to."""
    alike = np.random.default_rng(0).multinomial(400, [0.02, 0.03, 0.2, 0.45, 0.3], 300)
    odd = np.array([[300, 0, 0, 0, 300]])
    ours = posterior_means(fit_mixture(alike), Scorer(), odd, None, AS_GIVEN)["mec"]
    assert_allclose(ours, 2**-2.15, rtol=0.1)


def test_a_histogram_counts_as_often_as_it_occurs():
    mixture = fit_mixture(np.repeat([[1, 0, 0], [0, 1, 0], [0, 0, 1]], [50, 50, 900], axis=0))
    shares = mixture.components / mixture.components.sum(axis=1, keepdims=True)
    assert_allclose(mixture.weights @ shares, [0.05, 0.05, 0.9], atol=0.01)


def test_a_survey_warns_of_a_lifted_item_too():
    counts = np.array([[1, 2, 10, 40, 50]] * 30 + [[7, 0, 0, 0, 0]])
    film, stars = np.nonzero(counts)
    log = pl.DataFrame({"film": film, "stars": stars, "k": counts[film, stars]})
    with pytest.warns(RuntimeWarning, match="in 1 of the top 5 all people agree"):
        mecjax.survey(log, "stars", scale="0..4", by="film", count="k", prior=10, top=5)
