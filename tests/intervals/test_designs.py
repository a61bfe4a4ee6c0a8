"""Intervals under a sampling design, against the textbook's variance of a mean."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mecjax
from tests import oracle

Z = 1.959964


def units_of(means, strata):
    """Each unit has 100 people, who answer 0 or 1."""
    ones = np.rint(100 * np.asarray(means)).astype(int)
    unit = np.arange(len(ones))
    columns = {"unit": unit, "stratum": strata}
    parts = ({**columns, "q": answer, "k": k} for answer, k in ((1, ones), (0, 100 - ones)))
    return pl.concat(map(pl.DataFrame, parts))


def interval_of_the_mean(table):
    options = {"count": "k", "strata": "stratum", "psu": "unit", "measures": "mean"}
    result = mecjax.survey(table, "q", scale="0..1", ci=0.95, replicates=4000, **options)
    return result.select("mean_low", "mean_high").row(0)


def textbook_interval(means, strata):
    by_stratum = [means[strata == own] for own in np.unique(strata)]
    error = np.sqrt(sum(len(own) * own.var(ddof=1) for own in by_stratum)) / len(means)
    return means.mean() + np.array([-Z, Z]) * error, error


def test_strata_of_unequal_size_keep_their_weights():
    """A stratum of two units draws one, which must then count twice."""
    rng = np.random.default_rng(0)
    means = np.append(rng.uniform(0.6, 1, 40), rng.uniform(0, 0.2, 40)).round(2)
    strata = np.append(np.arange(40) // 2, np.full(40, 20))
    expected, error = textbook_interval(means, strata)
    assert_allclose(interval_of_the_mean(units_of(means, strata)), expected, atol=0.15 * error)


def test_strata_of_one_unit_are_pooled_into_one():
    means = np.random.default_rng(1).uniform(0, 1, 40).round(2)
    strata = np.append(np.arange(30), np.full(10, 30))
    expected, error = textbook_interval(means, strata < 30)
    assert_allclose(interval_of_the_mean(units_of(means, strata)), expected, atol=0.15 * error)


def test_a_count_multiplies_each_replicate_weight():
    people = np.array([300, 40, 10, 90, 200])
    weights = np.random.default_rng(2).uniform(0.8, 1.2, (7, 5))
    table = pl.DataFrame(
        {"q": range(5), "k": people, **{f"w{i}": w for i, w in enumerate(weights)}}
    )
    options = {"count": "k", "weight": "w0", "replicate_weights": "w1..w6", "variance_factor": 0.25}
    result = mecjax.survey(table, "q", scale="0..4", ci=0.95, **options)

    estimate, *replicates = oracle.on_shares(people * weights)
    margin = Z * np.sqrt(0.25 * np.sum((replicates - estimate) ** 2))
    ends = result.select("mec_low", "mec_high").row(0)
    assert ends == pytest.approx((estimate - margin, estimate + margin), rel=1e-6)
