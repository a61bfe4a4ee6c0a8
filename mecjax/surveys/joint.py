"""One score for several items, each of which is a dimension.

Each scale is mapped to [0, 1] and divided by √items, so that opposite corners lie 1 apart.
"""

from collections.abc import Iterator
from functools import partial

import jax
import numpy as np
import polars as pl

from mecjax import spatial
from mecjax.intervals.ends import Scores
from mecjax.notes import note, warn
from mecjax.scoring.devices import engine_note, mesh_of
from mecjax.scoring.on_scales import on_unit_interval
from mecjax.scoring.scorer import Scorer
from mecjax.surveys.groups import combined
from mecjax.surveys.items import NO_ANSWER, Item
from mecjax.surveys.respondents import Respondents
from mecjax.surveys.subjects import Subject
from mecjax.surveys.tallies import Survey, Tally, tally

MOST_PATTERNS = 100_000

_ENTRIES_AT_ONCE = 3_000_000
_PROBED = 200


def joint_subject(survey: Survey, people: Respondents, scorer: Scorer) -> Subject:
    """Score the items together. A respondent who left out any item is missing.

    A group's bins are the sets of answers that occur in it.
    """
    items, groups = survey.items, survey.groups.size
    rows = np.flatnonzero((people.bins != NO_ANSWER).all(axis=0))
    if len(rows) == 0:
        raise _nobody_is_complete(items, people)
    group = people.group[rows]
    patterns = combined(group, *people.bins[:, rows])
    first_patterns = np.full(groups, len(rows))
    np.minimum.at(first_patterns, group, patterns)
    own_bins = patterns - first_patterns[group]
    shape = groups, int(own_bins.max()) + 1
    if shape[1] > MOST_PATTERNS:
        raise ValueError(
            f"a group has {shape[1]:,} different sets of answers, and `joint` takes at most "
            f"{MOST_PATTERNS:,}. Use fewer items, or a sample."
        )

    bin_of_row = np.full(len(people.group), NO_ANSWER)
    bin_of_row[rows] = own_bins
    sums = pl.DataFrame({"people": people.weights.people, "mass": people.weights.masses})
    joint = tally(people.group, bin_of_row, sums, shape)
    places = np.zeros((*shape, len(items)))
    for axis, (item, bins) in enumerate(zip(items, people.bins, strict=True)):
        places[group, own_bins, axis] = on_unit_interval(item.scale.positions)[bins[rows]]
    points = places / len(items) ** 0.5

    note(f"Scoring {len(items)} items together, with the radius {scorer.radius:g}.")
    note(engine_note(mesh_of(scorer.device)))
    unweighted = tally(people.group, bin_of_row, sums.drop("mass"), shape)
    _warn(joint, unweighted.masses, points, scorer.radius)
    score, largest = partial(_score, items, points), partial(_largest, items)
    return Subject(items, joint, score, largest, bin_of_row, places)


def _nobody_is_complete(items: list[Item], people: Respondents) -> ValueError:
    skips = (people.bins == NO_ANSWER) @ people.weights.people
    worst = [index for index in np.argsort(-skips, kind="stable")[:5] if skips[index]]
    listed = ", ".join(f"{items[index].name!r} ({skips[index]:,.0f})" for index in worst)
    return ValueError(
        f"`joint` needs respondents who answered every item, and none did. Most often skipped: "
        f"{listed}. Leave those out."
    )


def _warn(one: Tally, counts: np.ndarray, points: np.ndarray, radius: float) -> None:
    if (part := one.n_missing.sum() / max((one.n + one.n_missing).sum(), 1)) > 0.2:
        warn(f"{part:.0%} of the respondents left out an item, and so count as missing.")
    # A sample of the people tells whether most are alone.
    ends = counts.ravel().cumsum()
    probed = (
        np.searchsorted(ends, (np.arange(_PROBED) + 0.5) * ends[-1] / _PROBED) if ends[-1] else []
    )
    alone = 0
    for group, own in zip(*np.divmod(probed, counts.shape[1]), strict=True):
        distances = np.linalg.norm(points[group] - points[group, own], axis=1)
        alone += counts[group] @ ((distances < radius - 1e-9) | (distances == 0)) < 2
    if alone > _PROBED / 2:
        warn(
            f"about {alone / _PROBED:.0%} of the people have no one within the radius {radius:g}, "
            "so the score depends on the sample's size. Use a larger `radius` or fewer items."
        )


def _exponents(scorer: Scorer) -> Iterator[tuple[str, str | None, float, float]]:
    for name, measure, own in scorer.named:
        yield name, measure.result, own.get("alpha", scorer.alpha), own.get("beta", scorer.beta)


def _largest(items: list[Item], scorer: Scorer) -> Scores:
    largest: Scores = {}
    for name, field, alpha, beta in _exponents(scorer):
        most = np.array(2 ** (1 - alpha - beta) if field == "on_shares" else 1)
        largest |= (
            {f"{name}_{item.name}": most for item in items} if field == "point" else {name: most}
        )
    return largest


def _score(
    items: list[Item], points: np.ndarray, scorer: Scorer, masses: np.ndarray, groups: slice
) -> Scores:
    """Replicates have a further axis in front. They are many, and need no more than float32."""
    solved, scores = {}, {}
    for name, field, alpha, beta in _exponents(scorer):
        if (alpha, beta) not in solved:
            solved[alpha, beta] = _solve(masses, points[groups], alpha, beta, scorer)
        value, point = solved[alpha, beta]
        if field != "point":
            scores[name] = (
                value if field == "on_shares" else (value / 2 ** (1 - alpha - beta)) ** (1 / beta)
            )
            continue
        for axis, item in enumerate(items):
            scale = item.scale.positions
            scores[f"{name}_{item.name}"] = (
                scale.min() + np.ptp(scale) * len(items) ** 0.5 * point[..., axis]
            )
    return scores


def _solve(
    masses: np.ndarray, points: np.ndarray, alpha: float, beta: float, scorer: Scorer
) -> tuple[np.ndarray, np.ndarray]:
    dtype = np.float32 if masses.ndim > 2 and alpha <= 4 and beta <= 8 else np.float64
    totals = masses.sum(-1, keepdims=True)
    shares = (masses / np.where(totals > 0, totals, 1)).reshape(-1, *points.shape[:2])
    values, found = np.empty(shares.shape[:2]), np.empty((*shares.shape[:2], points.shape[2]))
    options = {"alpha": alpha, "beta": beta, "radius": scorer.radius}
    # A power of two of rows, so that few shapes compile.
    step = 1 << max(0, min(len(shares) - 1, _ENTRIES_AT_ONCE // points[0].size // 2)).bit_length()
    with jax.enable_x64(True), jax.default_device(mesh_of(scorer.device).devices[0]):
        for group, own in enumerate(points.astype(dtype)):
            for start in range(0, len(shares), step):
                some = shares[start : start + step, group].astype(dtype)
                best = spatial.consensus(np.resize(some, (step, len(own))), own, **options)
                values[start : start + step, group] = np.asarray(best.value)[: len(some)]
                found[start : start + step, group] = np.asarray(best.point)[: len(some)]
    values = np.where(totals[..., 0] > 0, values.reshape(masses.shape[:-1]), np.nan)
    return values, found.reshape(*masses.shape[:-1], -1)
