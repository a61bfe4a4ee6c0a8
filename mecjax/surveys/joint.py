"""One score for several items, each of which is a dimension.

Each scale is mapped to [0, 1] and divided by √items, so that opposite corners lie 1 apart.
"""

from collections.abc import Iterator
from functools import partial

import jax
import numpy as np

from mecjax import spatial
from mecjax.intervals.ends import Scores
from mecjax.notes import note, warn
from mecjax.scoring.devices import engine_note, mesh_of
from mecjax.scoring.scale import on_unit_interval
from mecjax.scoring.scorer import Scorer
from mecjax.surveys.groups import combined
from mecjax.surveys.items import NO_ANSWER, Item
from mecjax.surveys.respondents import Respondents
from mecjax.surveys.tallies import Subject, Tally, tally

MOST_PATTERNS = 100_000

_ENTRIES_AT_ONCE = 3_000_000
_PROBED = 200


def joint_subject(people: Respondents, scorer: Scorer) -> Subject:
    """A respondent who left out any item is missing."""
    items, groups = people.items, people.groups
    complete = np.all([item.bins != NO_ANSWER for item in items], axis=0) & people.weights.known
    rows = np.flatnonzero(complete)
    group = groups.of_row[rows]
    patterns = combined(group, *(item.bins[rows] for item in items))
    firsts = np.full(len(groups.first_rows), len(rows))
    np.minimum.at(firsts, group, patterns)
    bin_of_row = np.full(len(complete), NO_ANSWER)
    bin_of_row[rows] = patterns - firsts[group]
    if (bins := max(int(bin_of_row.max()) + 1, 1)) > MOST_PATTERNS:
        raise ValueError(
            f"a group has {bins:,} different sets of answers, and --joint takes at most "
            f"{MOST_PATTERNS:,}. Use fewer items, or a sample."
        )
    one = tally(items, bin_of_row, bins, groups, people.weights)
    points = np.zeros((one.masses.size, len(items)))
    for axis, item in enumerate(items):
        places = on_unit_interval(item.scale.positions)[item.bins[rows]]
        points[one.cell_of_row[rows], axis] = places / len(items) ** 0.5
    points = points.reshape(*one.masses.shape, len(items))

    note(f"Scoring {len(items)} items together, with the radius {scorer.radius:g}.")
    note(engine_note(mesh_of(scorer.device)))
    counts = np.bincount(one.cell_of_row[rows], people.weights.people[rows], one.masses.size)
    _warn(one, counts.reshape(one.masses.shape), points, scorer.radius)
    return Subject(one, partial(_score, items, points), partial(_largest, items))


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
            "so the score depends on the sample's size. Use a larger --radius or fewer items."
        )


def _exponents(scorer: Scorer) -> Iterator[tuple[str, str | None, float, float]]:
    for name, measure, own in scorer.named:
        yield name, measure.field, own.get("alpha", scorer.alpha), own.get("beta", scorer.beta)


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
