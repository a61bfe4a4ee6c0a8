import re
from functools import partial
from types import SimpleNamespace

import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares, minimize
from scipy.stats import kendalltau, norm
from scipy.stats import t as student

import mecjax
from mecjax.fitting.bootstrap import Resampling, intervals_from, lead_interval
from mecjax.fitting.descent import Runs
from mecjax.fitting.gradient import DEFAULT_STARTS
from mecjax.fitting.leave_out import unseen_signs
from mecjax.fitting.objective import LOSSES
from mecjax.fitting.study import rated
from mecjax.intervals.bootstrap import Bootstrap
from tests import oracle

COUNTS, RATINGS = mecjax.datasets.experts()


def test_the_papers_grid():
    alphas, betas = np.arange(100, 401) / 100, np.arange(100, 301) / 100
    grid = mecjax.grid_search(COUNTS, RATINGS, alphas=alphas, betas=betas)
    assert grid.tau.shape == (301, 201)
    assert grid.best_tau == pytest.approx(0.8857, abs=5e-5)
    assert len(grid.best) == 84
    assert [2, 1.15] in grid.best.tolist()
    assert grid.tau[0, 0] == pytest.approx(0.7656, abs=5e-5)  # MEC(1, 1), which has ties


def test_a_grid_on_many_rows_matches_scipy():
    rng = np.random.default_rng(0)
    masses, ratings = rng.random((520, 5)), rng.integers(0, 9, 520)
    alphas, betas = [1, 3], [1.15, 2, 4]
    expected = [
        [kendalltau(oracle.on_shares(masses, None, a, b), ratings).statistic for b in betas]
        for a in alphas
    ]
    assert_allclose(mecjax.grid_search(masses, ratings, alphas=alphas, betas=betas).tau, expected)


def test_least_squares_on_the_experts():
    fit = mecjax.fit(COUNTS, RATINGS, loss="squared")
    assert fit.converged
    assert_allclose([fit.alpha, fit.beta, fit.tau], [2.0711, 1.1705, 0.8667], rtol=0, atol=5e-5)
    assert fit.r_squared == pytest.approx(0.88123, abs=5e-6)


@pytest.mark.parametrize("init", [None, (1.2, 2.5), (3, 2)])
def test_the_rank_loss_reaches_the_grids_best(init):
    fit = mecjax.fit(COUNTS, RATINGS, init=init)
    assert fit.converged
    assert fit.tau == pytest.approx(0.8857, abs=5e-5)
    scores = oracle.on_shares(COUNTS, None, fit.alpha, fit.beta)
    assert kendalltau(scores, RATINGS).statistic == pytest.approx(fit.tau)


def test_no_default_start_is_near_the_known_answer():
    assert np.linalg.norm(np.subtract(DEFAULT_STARTS, (2, 1.15)), axis=1).min() > 0.5


@pytest.mark.parametrize(
    ("loss", "rows", "bins", "planted"),
    [
        ("squared", 15, 5, (2.6, 1.7)),
        ("squared", 15, 5, (1, 2.3)),
        ("squared", 15, 5, (1.8, 1)),
        ("squared", 30, 7, (1.4, 3.2)),
        ("squared", 30, 11, (3.1, 1.3)),
        ("rank", 200, 7, (2.6, 1.7)),
    ],
)
def test_planted_parameters_are_recovered(loss, rows, bins, planted):
    masses = np.random.default_rng(0).dirichlet(np.ones(bins), rows)
    fit = mecjax.fit(masses, 3 + 50 * oracle.on_shares(masses, None, *planted), loss=loss)
    assert fit.converged
    assert_allclose([fit.alpha, fit.beta], planted, rtol=0, atol=0.01)


def test_a_fit_that_runs_away_says_so():
    masses = np.random.default_rng(0).dirichlet(np.ones(5), 15)
    ratings = oracle.on_shares(masses, None, 1, 40) * 1e12
    assert not mecjax.fit(masses, ratings, loss="squared").converged


def test_uncertainty_on_the_experts():
    fit = mecjax.fit(COUNTS, RATINGS, init=(3, 2), replicates=105, seed=1)
    assert 0.6 < fit.leave_out_tau < fit.tau
    for value, (low, high) in ((fit.alpha, fit.alpha_interval), (fit.beta, fit.beta_interval)):
        assert 1 <= low <= value <= high
        assert high - low > 0.1
    assert fit.draws.shape == (105, 2)
    assert_allclose(np.quantile(fit.draws[:, 0], [0.025, 0.975]), fit.alpha_interval)


@pytest.mark.parametrize("rows", [6, 40, 120])
def test_leave_out_tau_judges_only_what_a_fit_did_not_see(rows):
    data = rated(1 + np.outer(range(rows), [1, 0, 0]), np.arange(rows), None)

    def right_only_where_seen(weights):
        return Runs(None, None, None, scores=np.where(weights > 0, 1, -1) * data.shares[:, 0])

    signs = unseen_signs(data, SimpleNamespace(fit=right_only_where_seen))
    assert np.all(signs != 0)
    assert data.pairs.tau(signs) == -1


def test_leave_out_tau_does_not_move_with_the_seed():
    masses, ratings = noisy(30, np.positive, 0.6, seed=0)
    fits = [
        mecjax.fit(masses, ratings, loss="squared", init=(2, 2), replicates=20, seed=seed)
        for seed in (0, 1)
    ]
    assert len({fit.leave_out_tau for fit in fits}) == 1
    assert len({fit.alpha_interval for fit in fits}) == 2


@pytest.mark.parametrize("fit", [mecjax.fit, partial(mecjax.grid_search, alphas=[2], betas=[2])])
@pytest.mark.parametrize(
    ("masses", "ratings", "message"),
    [
        (COUNTS[:3], RATINGS[:3], "too few rows"),
        (COUNTS, np.ones(15), "ratings are constant"),
        (COUNTS, RATINGS[1:], "15 histograms but 14 ratings"),
        (COUNTS * (np.arange(15) != 4)[:, None], RATINGS, "row 4: every count is 0"),
    ],
)
def test_nothing_to_fit(fit, masses, ratings, message):
    with pytest.raises(ValueError, match=message):
        fit(masses, ratings)


def panel(rows=60, raters=4, planted=(2.5, 1.5)):
    """Noiseless raters, each with a scale of their own, who skip a third."""
    rng = np.random.default_rng(0)
    masses = rng.dirichlet(np.ones(5), rows)
    scores = oracle.on_shares(masses, None, *planted)
    ratings = scores[:, None] * 10.0 ** np.arange(raters) + 7 * np.arange(raters)
    return masses, np.where(rng.random(ratings.shape) < 0.33, np.nan, ratings)


@pytest.mark.parametrize(("loss", "error"), [("squared", 1e-3), ("rank", 0.1)])
def test_raters_are_compared_only_with_themselves(loss, error):
    masses, ratings = panel()
    fit = mecjax.fit(masses, ratings, loss=loss)
    assert_allclose([fit.alpha, fit.beta], (2.5, 1.5), rtol=0, atol=error)
    assert (fit.warnings, fit.tau > 0.99, fit.rater_tau > 0.8) == ((), True, True)


@pytest.mark.parametrize("rows", [30, 700])
def test_tau_pools_the_pairs_of_each_rater(rows):
    masses, ratings = panel(rows, 2)
    ratings = ratings.round(2)
    scores, sums = oracle.on_shares(masses), np.zeros(3)
    for own in ratings.T:
        a, b = (np.sign(v[~np.isnan(own), None] - v[~np.isnan(own)]) for v in (scores, own))
        sums += np.vdot(a, b), np.vdot(a, a), np.vdot(b, b)
    ours = mecjax.grid_search(masses, ratings, alphas=2, betas=1.15).best_tau
    assert ours == pytest.approx(sums[0] / np.sqrt(sums[1] * sums[2]), rel=1e-12)


def test_choices_match_scipys_maximum_likelihood():
    rng = np.random.default_rng(0)
    masses, pairs = (
        rng.dirichlet(np.ones(5), 12),
        rng.permuted(np.tile(range(12), (900, 1)), axis=1)[:, :2],
    )

    def gaps(alpha, beta):
        return -np.diff(np.log(oracle.on_shares(masses, None, alpha, beta))[pairs])[:, 0]

    pairs = np.where((rng.logistic(0, 0.3, 900) < gaps(2.5, 1.6))[:, None], pairs, pairs[:, ::-1])
    theirs = minimize(
        lambda v: np.logaddexp(0, -gaps(*v[:2]) / v[2]).mean(),
        (2.5, 1.6, 0.3),
        method="Nelder-Mead",
    )
    fit = mecjax.fit_pairs(masses, pairs)
    assert_allclose([fit.alpha, fit.beta, fit.temperature], theirs.x, rtol=2e-3)
    assert fit.converged
    assert "look reversed" in mecjax.fit_pairs(masses, pairs[:, ::-1], init=(2, 2)).warnings[0]
    with pytest.raises(ValueError, match="row 1: 12 is no index"):
        mecjax.fit_pairs(masses, [[0, 1], [12, 3]])


def test_histograms_of_different_lengths():
    rng = np.random.default_rng(0)
    masses = [rng.random(bins) for bins in (3, 5, 7) * 6]
    ratings = [oracle.on_shares([row], None, 2, 1.5)[0] for row in masses]
    fit = mecjax.fit(masses, ratings, loss="squared", init=(3, 3))
    assert_allclose([fit.alpha, fit.beta], (2, 1.5), rtol=0, atol=1e-3)


def test_a_repeated_histogram_is_resampled_as_one():
    options = {"loss": "squared", "init": (2, 1.2), "replicates": 40}
    once = mecjax.fit(COUNTS, RATINGS, **options)
    repeated = mecjax.fit(np.vstack([COUNTS, 3 * COUNTS] * 4), np.tile(RATINGS, 8), **options)
    assert_allclose(repeated.alpha_interval, once.alpha_interval, rtol=1e-4)
    assert repeated.leave_out_tau == pytest.approx(once.leave_out_tau)


@pytest.mark.parametrize(
    ("ratings", "loss", "warning"),
    [
        (-RATINGS, "rank", "look reversed"),
        (-RATINGS, "squared", "look reversed"),
        (np.random.default_rng(0).random(15), "rank", "no better than chance"),
    ],
)
def test_a_fit_says_when_it_knows_little(ratings, loss, warning, caplog):
    first = mecjax.fit(COUNTS, ratings, loss=loss, init=(3, 2)).warnings[0]
    assert re.search(warning, first)
    assert first in caplog.text


@pytest.mark.parametrize("loss", ["rank", "squared"])
def test_a_free_parameter_gets_its_whole_range(loss):
    masses = np.eye(11)[0] + np.eye(11)[1:]
    fit = mecjax.fit(masses, np.arange(1, 11) ** 1.5, loss=loss, init=(6, 2), replicates=20)
    assert fit.alpha_interval == (1, 20)
    assert "leave alpha free" in fit.warnings[0]
    assert fit.beta_interval == ((1, 20) if loss == "rank" else pytest.approx((1.5, 1.5), abs=0.01))


@pytest.mark.parametrize("choices", [False, True])
def test_an_optimizer_that_takes_no_step_stays_at_its_start(choices):
    options = {"init": (3, 2.5), "optimizer": optax.set_to_zero()}
    if choices:
        fit = mecjax.fit_pairs(COUNTS, np.argwhere(RATINGS[:, None] > RATINGS), **options)
    else:
        fit = mecjax.fit(COUNTS, RATINGS, **options)
    assert (fit.alpha, fit.beta, fit.converged) == (3, 2.5, False)
    assert np.all(fit.path == (3, 2.5))


def test_adam_finds_the_experts_minimum():
    rate = optax.exponential_decay(0.1, 120, 0.003, transition_begin=40)
    fit = mecjax.fit(COUNTS, RATINGS, optimizer=optax.adam(rate, b1=0.8, b2=0.95, eps=1e-14))
    assert fit.tau == pytest.approx(0.8857, abs=5e-5)
    assert len(fit.path) == 801


def test_an_optimizer_must_be_a_transformation():
    with pytest.raises(ValueError, match="optimizer must be an optax transformation"):
        mecjax.fit(COUNTS, RATINGS, optimizer=optax.adam)


@pytest.mark.parametrize("loss", ["rank", "squared"])
def test_one_row_more_compiles_nothing(loss, compilations):
    mecjax.fit(COUNTS[:14], RATINGS[:14], loss=loss)
    compilations.clear()
    mecjax.fit(COUNTS, RATINGS, loss=loss)
    mecjax.fit([*COUNTS, [1, 2, 3, 4, 5]], [*RATINGS, 30], loss=loss, replicates=20)
    assert not compilations


def test_a_least_squares_interval_is_as_wide_as_students():
    """15 histograms and 4 parameters leave 11 degrees of freedom."""
    error = 0.1
    refitted = 3 + error * norm.ppf((np.arange(250) + 0.5) / 250)

    draws, plan = np.column_stack([refitted] * 2), Bootstrap(0.95, len(refitted), 0)
    study, resampling = rated(COUNTS, RATINGS, None), Resampling(plan, draws_raters=False)
    plain, stretched = (
        intervals_from(draws, (3, 3), study, LOSSES[loss], resampling) - 3
        for loss in ("rank", "squared")
    )
    assert_allclose(plain, [norm.interval(0.95, scale=error)] * 2, rtol=0.02)
    students_factor = student.ppf(0.975, 11) / norm.ppf(0.975) * np.sqrt(15 / 11)
    assert_allclose(stretched, students_factor * plain, rtol=0.02)


def noisy(rows, curve, noise, seed, planted=(2, 1.5)):
    rng = np.random.default_rng(seed)
    masses = rng.dirichlet(np.ones(5), rows)
    bent = curve(oracle.on_shares(masses, None, *planted))
    return masses, bent / bent.std() + noise * rng.normal(size=rows)


def test_the_power_loss_on_the_experts_matches_scipy():
    def residuals(unknowns):
        alpha, beta, power, slope, intercept = unknowns
        return slope * oracle.on_shares(COUNTS, None, alpha, beta) ** power + intercept - RATINGS

    start, bounds = [2.2, 1.2, 0.9, 700, 0], ([1, 1.1, 0, 0, -np.inf], np.inf)
    theirs = least_squares(residuals, start, bounds=bounds, x_scale="jac", ftol=1e-14).x
    fit = mecjax.fit(COUNTS, RATINGS, loss="power")
    assert_allclose([fit.alpha, fit.beta, fit.power], [2.208, 1.213, 0.874], rtol=0, atol=5e-4)
    assert_allclose([fit.alpha, fit.beta, fit.power, fit.slope, fit.intercept], theirs, rtol=1e-3)
    assert (fit.r_squared, fit.converged) == (pytest.approx(0.8823, abs=5e-5), True)
    assert mecjax.fit(COUNTS, RATINGS, loss="squared").power is None


@pytest.mark.parametrize(("curve", "power"), [(np.sqrt, 0.5), (np.square, 2), (np.log, 0)])
@pytest.mark.parametrize("own_scales", [False, True])
def test_the_power_loss_finds_the_exponents_behind_a_curve(curve, power, own_scales):
    masses, ratings = noisy(20, curve, 0, seed=1)
    if power:
        masses, ratings = np.vstack([masses, np.eye(5)[2]]), np.append(ratings, 0)  # a consensus
    if own_scales:
        ratings = np.outer(ratings, [1, 30]) + np.array([0, 7])
        ratings[::3, 1] = np.nan
    fit = mecjax.fit(masses, ratings, loss="power")
    assert_allclose([fit.alpha, fit.beta, fit.power], [2, 1.5, power], rtol=0, atol=0.01)
    assert fit.warnings == ()


def test_a_power_hides_a_beta_that_only_sets_the_power():
    masses = np.eye(11)[0] + np.eye(11)[1:]
    fit = mecjax.fit(masses, np.arange(1, 11) ** 1.5, loss="power", init=(6, 2))
    assert "leave beta free" in fit.warnings[1]


@pytest.mark.parametrize(("curve", "fewest", "most"), [(np.positive, 0, 1), (np.sqrt, 19, 20)])
def test_the_squared_loss_warns_of_a_bend(curve, fewest, most):
    studies = (noisy(40, curve, 0.1, seed) for seed in range(20))
    fits = [mecjax.fit(*study, loss="squared", init=(2, 2)) for study in studies]
    assert fewest <= sum("`loss='power'`" in "".join(fit.warnings) for fit in fits) <= most


@pytest.mark.parametrize("replicates", [0, 40])
def test_a_bound_that_the_ratings_demand_is_no_warning(replicates, caplog):
    caplog.set_level("INFO")
    options = {"loss": "squared", "init": (2, 2), "replicates": replicates}
    held = mecjax.fit(*noisy(20, np.positive, 0.01, 2, planted=(3, 1)), **options)
    assert (held.beta, held.warnings) == (1, ())
    assert "The ratings put beta at its least value, 1." in caplog.text

    loose = mecjax.fit(*noisy(20, np.positive, 0.7, 2, planted=(3, 1)), **options)
    assert "beta ended on its bound, 1, and the ratings do not pin it down" in loose.warnings[0]


def test_the_experts_get_a_note_and_no_warning(caplog):
    caplog.set_level("INFO")
    assert mecjax.fit(COUNTS, RATINGS).warnings == ()
    assert "a whole region orders these 15 histograms equally well" in caplog.text


def test_the_interval_of_a_lead_matches_scipys_tau_on_the_same_draws():
    study, plan = rated(COUNTS, RATINGS, None), Resampling(Bootstrap(0.9, 100, 5), False)
    ours, rival = (oracle.on_shares(study.shares, None, alpha, 2) for alpha in (2, 1.1))
    ratings = study.mean_ratings()
    leads = []
    for times in np.random.default_rng(5).multinomial(15, np.full(15, 1 / 15), 100):
        taus = [kendalltau(each.repeat(times), ratings.repeat(times))[0] for each in (ours, rival)]
        leads.append(taus[0] - taus[1])
    interval = lead_interval(study, study.pairs.signs(ours), study.pairs.signs(rival), plan)
    assert_allclose(interval, np.quantile(leads, [0.05, 0.95]), atol=1e-12)


@pytest.mark.parametrize(("loss", "unknowns"), [("squared", 4), ("power", 5)])
def test_an_interval_allows_for_the_unknowns_of_its_loss(loss, unknowns):
    fit = mecjax.fit(*noisy(12, np.positive, 0.02, 3), loss=loss, init=(2, 2), replicates=20)
    freedom = 12 - unknowns
    students_factor = student.ppf(0.975, freedom) / norm.ppf(0.975) * np.sqrt(12 / freedom)
    plain_width = np.ptp(np.quantile(fit.draws[:, 0], [0.025, 0.975]))
    assert np.ptp(fit.alpha_interval) == pytest.approx(students_factor * plain_width, rel=0.03)


def test_a_sample_of_pairs_stands_for_all_of_raters_who_seldom_meet():
    rng = np.random.default_rng(0)
    masses, ratings = rng.random((1000, 3)), np.full((1000, 4), np.nan)
    for rater, rows in enumerate(np.arange(1000).reshape(4, -1)):
        ratings[rows, rater] = masses[rows, 0] + rng.normal(0, 0.2, len(rows))
    study = rated(masses, ratings, None)
    pairs = study.pairs
    assert len(pairs.first) < 4 * 250 * 249 / 2

    first_shares = masses[:, 0] / masses.sum(1)
    by_rater = zip(first_shares.reshape(4, -1), np.nansum(ratings, 1).reshape(4, -1), strict=True)
    expected = np.mean([kendalltau(*both).statistic for both in by_rater])
    assert pairs.tau(pairs.signs(study.shares[:, 0])) == pytest.approx(expected, abs=0.002)
