"""What each rater of a study contributed, and who does not rate as the others do."""

from statistics import NormalDist

import numpy as np

from mecjax.fitting.kendall import ranks, sums_within, tau_of_sums
from mecjax.fitting.study import Study
from mecjax.notes import counted, listing, note
from mecjax.scoring.distinct import combined_ranks

# A rater runs against the others if they lie this many standard errors below 0. They must also lie
# so far below the usual rater that chance puts anyone there in only this part of all studies.
_ERRORS_BELOW_ZERO = 1.5
_FALSE_ALARMS = 0.01

# On a short scale, fewer equal ratings than this may be honest.
_SURELY_ONE_ANSWER = 8

_MOST_NAMED = 8

_FIELDS = np.dtype([("name", object), ("n", int), ("agreement", float)])


def raters_of(study: Study) -> tuple[np.recarray | None, list[str]]:
    """Return each rater's `name`, count of ratings `n`, and τ_B `agreement` with the others.

    Also return the warnings of those who run against the others, or gave one answer throughout.
    """
    if study.panel is None:
        return None, []
    names = np.fromiter(study.panel.names, object)
    apart = study.with_raters_apart()
    counts = np.bincount(apart.rater, minlength=len(names))
    raters = counted(np.count_nonzero(counts), "rater")
    note(f"The study has {counted(counts.sum(), 'rating')} by {raters}.")

    sums, sizes = _sums_with_the_others(apart, len(names))
    agreement = tau_of_sums(sums)
    warnings = []
    if (against := _run_against(agreement, sizes)).any():
        warnings.append(
            f"{_named(names[against])} rated against the others, and may have read the scale the "
            "other way round. Check their ratings, and reverse or drop them."
        )
    if (constant := _gave_one_answer(apart, counts)).any():
        warnings.append(
            f"{_named(names[constant])} gave one answer throughout, which says nothing of alpha "
            "and beta. Check their ratings, or drop them."
        )
    return np.rec.fromarrays([names, counts, agreement], _FIELDS), warnings


def rater_tau(study: Study) -> float | None:
    """Return τ_B between each rater and the others' mean, if several rated the same items."""
    if study.choices or not study.rater.any():
        return None
    sums, _ = _sums_with_the_others(study, int(study.rater.max()) + 1)
    tau = float(tau_of_sums(sums.sum(axis=0)))
    return None if np.isnan(tau) else tau


def _named(names: np.ndarray) -> str:
    noun = "the rater" if len(names) == 1 else "the raters"
    return f"{noun} {listing(list(map(str, names)), _MOST_NAMED)}"


def _sums_with_the_others(study: Study, raters: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each rater's sums of τ_B with the others' mean, and the ratings that they rest on."""
    item_and_rater = combined_ranks(study.item, study.rater)

    def over_other_raters(values: np.ndarray) -> np.ndarray:
        of_all = np.bincount(study.item, values)[study.item]
        return of_all - np.bincount(item_and_rater, values)[item_and_rater]

    counts = over_other_raters(np.ones(len(study.item)))
    means = (over_other_raters(study.standardized()) / np.maximum(counts, 1)).round(9)
    is_shared = counts > 0
    rater = study.rater[is_shared]
    sums = sums_within(rater, study.ranks[is_shared], ranks(means)[is_shared])
    return np.pad(sums, [(0, raters - len(sums)), (0, 0)]), np.bincount(rater, minlength=raters)


def _run_against(agreement: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    is_known = ~np.isnan(agreement)
    if is_known.sum() < 3:  # of two who disagree, neither is the odd one
        return np.zeros(len(sizes), bool)
    # This is τ's standard error for ratings at random.
    n = np.maximum(sizes, 2)
    errors = np.sqrt(2 * (2 * n + 5) / (9 * n * (n - 1)))
    usual = max(np.median(agreement[is_known]), 0)
    reach = NormalDist().inv_cdf(1 - _FALSE_ALARMS / is_known.sum())
    return (agreement < -_ERRORS_BELOW_ZERO * errors) & (agreement < usual - reach * errors)


def _gave_one_answer(study: Study, counts: np.ndarray) -> np.ndarray:
    """Flag those whose ratings are all equal, and too many for chance to make them so."""
    raters = len(counts)
    lowest, highest = np.full(raters, np.inf), np.full(raters, -np.inf)
    np.minimum.at(lowest, study.rater, study.rating)
    np.maximum.at(highest, study.rater, study.rating)

    commonest_share = np.bincount(study.ranks).max() / len(study.rating)
    by_chance = commonest_share ** (counts - 1.0) * raters
    are_many = (counts >= min(_SURELY_ONE_ANSWER, len(study.shares))) | (by_chance < _FALSE_ALARMS)
    return (lowest == highest) & are_many
