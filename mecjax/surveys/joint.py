"""One score for several items, each of which is a dimension.

Each scale is mapped to [0, 1] and divided by √items, so that opposite corners lie 1 apart.
"""

from functools import partial
from itertools import product

import jax
import numpy as np
import polars as pl

from mecjax import spatial
from mecjax.intervals.ends import Scores
from mecjax.measures.table import Named
from mecjax.notes import counted, note, warn
from mecjax.scoring.batches import combined_ranks
from mecjax.scoring.devices import engine_note, mesh_of
from mecjax.scoring.on_scales import on_unit_interval
from mecjax.scoring.scorer import Scorer
from mecjax.surveys.items import NO_ANSWER, Item
from mecjax.surveys.respondents import Respondents
from mecjax.surveys.subjects import Subject
from mecjax.surveys.tallies import Survey, Tally, tally

MOST_PATTERNS = 100_000

_ENTRIES_AT_ONCE = 3_000_000

# This many people are looked at, to tell whether most have nobody near them.
_PROBED = 200

# There is a warning if more than this part of the respondents left out an item.
_MOST_INCOMPLETE = 0.2

# Up to here float32 keeps its promised accuracy.
_MOST_ALPHA_IN_FLOAT32 = 4
_MOST_BETA_IN_FLOAT32 = 8


def joint_subject(survey: Survey, people: Respondents, scorer: Scorer) -> Subject:
    """Score the items together. A respondent who left out any item is missing.

    A group's bins are the sets of answers that occur in it.
    """
    items, groups = survey.items, survey.groups.size
    rows = np.flatnonzero((people.bins != NO_ANSWER).all(axis=0))
    if len(rows) == 0:
        raise _nobody_is_complete(items, people)
    group = people.group[rows]
    own_bins = _number_within_groups(group, people.bins[:, rows], groups)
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

    radius = float(scorer.parameters["radius"])
    note(f"Scoring {counted(len(items), 'item')} together, with the radius {radius:g}.")
    note(engine_note(mesh_of(scorer.device)))
    _warn_of_incomplete_answers(joint)
    unweighted = tally(people.group, bin_of_row, sums.drop("mass"), shape)
    _warn_of_lonely_people(unweighted.masses, points, radius)
    score = partial(_score, items, points)
    largest = partial(_largest, items)
    return Subject(items, joint, score, largest, bin_of_row, places)


def _number_within_groups(group: np.ndarray, bins: np.ndarray, groups: int) -> np.ndarray:
    """Number each group's distinct sets of answers from 0. `bins` is (items, respondents)."""
    numbers = combined_ranks(group, *bins)
    lowest_of_group = np.full(groups, len(group))
    np.minimum.at(lowest_of_group, group, numbers)
    return numbers - lowest_of_group[group]


def _nobody_is_complete(items: list[Item], people: Respondents) -> ValueError:
    skips = (people.bins == NO_ANSWER) @ people.weights.people
    worst = [index for index in np.argsort(-skips, kind="stable")[:5] if skips[index]]
    listed = ", ".join(f"{items[index].name!r} ({skips[index]:,.0f})" for index in worst)
    return ValueError(
        f"`joint` needs respondents who answered every item, and none did. Most often skipped: "
        f"{listed}. Leave those out."
    )


def _warn_of_incomplete_answers(joint: Tally) -> None:
    everyone = max((joint.n + joint.n_missing).sum(), 1)
    incomplete = joint.n_missing.sum() / everyone
    if incomplete > _MOST_INCOMPLETE:
        warn(f"{incomplete:.0%} of the respondents left out an item, and so count as missing.")


def _warn_of_lonely_people(counts: np.ndarray, points: np.ndarray, radius: float) -> None:
    """Warn if most of a sample of the people have nobody else within the radius."""
    people_so_far = counts.ravel().cumsum()
    if people_so_far[-1] == 0:
        return
    evenly_spread = (np.arange(_PROBED) + 0.5) * people_so_far[-1] / _PROBED
    cells = np.searchsorted(people_so_far, evenly_spread)
    groups, bins = np.divmod(cells, counts.shape[1])

    alone = 0
    for group, own_bin in zip(groups, bins, strict=True):
        distances = np.linalg.norm(points[group] - points[group, own_bin], axis=1)
        is_near = (distances < radius - 1e-9) | (distances == 0)
        if counts[group] @ is_near < 2:
            alone += 1
    if alone > _PROBED / 2:
        warn(
            f"about {alone / _PROBED:.0%} of the people have no one within the radius {radius:g}, "
            "so the score depends on the sample's size. Use a larger `radius` or fewer items."
        )


def _exponents(scorer: Scorer, entry: Named) -> tuple[float, float]:
    alpha = entry.values.get("alpha", float(scorer.parameters["alpha"]))
    beta = entry.values.get("beta", float(scorer.parameters["beta"]))
    return alpha, beta


def _maximum(alpha: float, beta: float) -> float:
    """Return MEC of two equal camps in opposite corners."""
    return 2 ** (1 - alpha - beta)


def _largest(items: list[Item], scorer: Scorer) -> Scores:
    """Return the most that each column of scores can be."""
    largest: Scores = {}
    for entry in scorer.named:
        if entry.measure.result == "on_shares":
            largest[entry.name] = np.array(_maximum(*_exponents(scorer, entry)))
        elif entry.measure.result == "point":
            largest |= {f"{entry.name}_{item.name}": np.array(1) for item in items}
        else:
            largest[entry.name] = np.array(1)
    return largest


def _score(
    items: list[Item], points: np.ndarray, scorer: Scorer, masses: np.ndarray, groups: slice
) -> Scores:
    """Score (groups, bins) masses. Replicates have a further axis in front."""
    solved, scores = {}, {}
    for entry in scorer.named:
        alpha, beta = _exponents(scorer, entry)
        if (alpha, beta) not in solved:
            solved[alpha, beta] = _solve(masses, points[groups], alpha, beta, scorer)
        value, point = solved[alpha, beta]

        if entry.measure.result == "on_shares":
            scores[entry.name] = value
        elif entry.measure.result == "normalized":
            scores[entry.name] = (value / _maximum(alpha, beta)) ** (1 / beta)
        else:
            for axis, item in enumerate(items):
                positions = item.scale.positions
                unit = np.ptp(positions) * len(items) ** 0.5
                scores[f"{entry.name}_{item.name}"] = positions.min() + unit * point[..., axis]
    return scores


def _solve(
    masses: np.ndarray, points: np.ndarray, alpha: float, beta: float, scorer: Scorer
) -> tuple[np.ndarray, np.ndarray]:
    """Return MEC on shares and the consensus points, one group after another."""
    groups, bins, dimensions = points.shape
    are_replicates = masses.ndim > 2  # they are many, and need no more than float32
    fits_float32 = alpha <= _MOST_ALPHA_IN_FLOAT32 and beta <= _MOST_BETA_IN_FLOAT32
    dtype = np.float32 if are_replicates and fits_float32 else np.float64
    totals = masses.sum(-1, keepdims=True)
    shares = masses / np.where(totals > 0, totals, 1)
    shares = shares.reshape(-1, groups, bins).astype(dtype, copy=False)

    radius = float(scorer.parameters["radius"])
    consensus = partial(spatial.consensus, alpha=alpha, beta=beta, radius=radius)
    at_once = _rows_at_once(len(shares), bins * dimensions)
    values = np.empty((len(shares), groups))
    meeting_points = np.empty((len(shares), groups, dimensions))
    with jax.enable_x64(True), jax.default_device(mesh_of(scorer.device).devices[0]):
        for group, start in product(range(groups), range(0, len(shares), at_once)):
            rows = slice(start, start + at_once)
            own_shares = shares[rows, group]
            padded = np.resize(own_shares, (at_once, bins))  # so that one program serves all
            best = consensus(padded, points[group].astype(dtype))
            values[rows, group] = np.asarray(best.value)[: len(own_shares)]
            meeting_points[rows, group] = np.asarray(best.point)[: len(own_shares)]

    batch = masses.shape[:-1]
    values = np.where(totals[..., 0] > 0, values.reshape(batch), np.nan)
    return values, meeting_points.reshape(*batch, dimensions)


def _rows_at_once(rows: int, entries_a_row: int) -> int:
    """Return a power of two, so that few shapes compile."""
    half_of_what_fits = _ENTRIES_AT_ONCE // entries_a_row // 2
    to_exceed = max(0, min(rows - 1, half_of_what_fits))
    return 2 ** to_exceed.bit_length()
