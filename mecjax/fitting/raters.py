"""What each rater of a study contributed, and who does not rate as the others do."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from mecjax.fitting.kendall import ranks, sums_by_pairs, tau_of_sums, tau_sums
from mecjax.fitting.study import Study
from mecjax.notes import counted, note

# Up to this many ratings a rater, all raters' pairs are compared side by side.
_MOST_RATINGS_IN_PAIRS = 40

# A rater runs against the others if they lie this many standard errors below 0. They must also lie
# so far below the usual rater that chance puts anyone there in only this part of all studies.
_ERRORS_BELOW_ZERO = 1.5
_FALSE_ALARMS = 0.01

# On a short scale, fewer equal ratings than this may be honest.
_SURELY_ONE_ANSWER = 8

_MOST_NAMED = 8

_FIELDS = np.dtype([("name", object), ("n", int), ("agreement", float)])


def raters_of(study: Study) -> np.recarray:
    """Return each rater's `name`, count of ratings `n`, and τ_B `agreement` with the others."""
    assert study.panel is not None
    names = np.fromiter(study.panel.names, object)
    apart = study.with_raters_apart()
    counts = np.bincount(apart.rater, minlength=len(names))
    agreement, _ = _agreement(apart, len(names))
    raters = counted(np.count_nonzero(counts), "rater")
    note(f"The study has {counted(counts.sum(), 'rating')} by {raters}.")
    return np.rec.fromarrays([names, counts, agreement], _FIELDS)


def warnings_of_raters(study: Study) -> Iterator[str]:
    """Name those who run against the others, and those who gave one answer throughout."""
    if study.panel is None:
        return
    names = np.fromiter(study.panel.names, object)
    apart = study.with_raters_apart()
    if (against := _run_against(*_agreement(apart, len(names)))).any():
        yield (
            f"{_listed(names[against])} rated against the others, and may have read the scale the "
            "other way round. Check their ratings, and reverse or drop them."
        )
    if (constant := _gave_one_answer(apart, len(names))).any():
        yield (
            f"{_listed(names[constant])} gave one answer throughout, which says nothing of alpha "
            "and beta. Check their ratings, or drop them."
        )


def _listed(names: np.ndarray) -> str:
    shown = ", ".join(repr(str(name)) for name in names[:_MOST_NAMED])
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return f"the rater {shown}" if len(names) == 1 else f"the raters {shown}{more}"


def _agreement(study: Study, raters: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each rater's τ_B with the others' mean, and the count of ratings that it rests on."""
    means = study.means_of_the_others()
    shared = np.flatnonzero(~np.isnan(means))
    by_rater = shared[study.rater[shared].argsort(kind="stable")]
    sizes = np.bincount(study.rater[shared], minlength=raters)
    starts = sizes.cumsum() - sizes
    mean_ranks = ranks(np.nan_to_num(means))

    sums = np.zeros((raters, 3))
    for size in np.unique(sizes[sizes > 1]):
        judgements = by_rater[starts[sizes == size, None] + np.arange(size)]
        sums[sizes == size] = _sums_by_row(study.ranks[judgements], mean_ranks[judgements])
    return tau_of_sums(sums), sizes


def _sums_by_row(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the three sums of τ_B for each row of two arrays of ranks."""
    size = one.shape[1]
    if size > _MOST_RATINGS_IN_PAIRS:
        return np.array([tau_sums(*rows) for rows in zip(one, other, strict=True)])
    return sums_by_pairs(one, other)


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


def _gave_one_answer(study: Study, raters: int) -> np.ndarray:
    """Flag those whose ratings are all equal, and too many for chance to make them so."""
    counts = np.bincount(study.rater, minlength=raters)
    lowest, highest = np.full(raters, np.inf), np.full(raters, -np.inf)
    np.minimum.at(lowest, study.rater, study.rating)
    np.maximum.at(highest, study.rater, study.rating)

    commonest_share = np.bincount(study.ranks).max() / len(study.rating)
    by_chance = commonest_share ** (counts - 1.0) * raters
    are_many = (counts >= min(_SURELY_ONE_ANSWER, len(study.shares))) | (by_chance < _FALSE_ALARMS)
    return (lowest == highest) & are_many
