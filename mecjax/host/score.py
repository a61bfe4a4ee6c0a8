"""Score any number of distributions, by any measures, in bounded memory."""

from collections.abc import Iterable
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from mecjax.defaults import ALPHA, BETA
from mecjax.devices.engine import Engine
from mecjax.devices.jax_arrays import has_jax_arrays, is_jax_array
from mecjax.notes import counted, warn
from mecjax.scoring.arrays import check_mass_values, first, masses_as_array
from mecjax.scoring.gaps import Scored, why_lost
from mecjax.scoring.host_only import on_the_host
from mecjax.scoring.ragged import padded_masses, padded_positions
from mecjax.scoring.ranking import Ranking
from mecjax.scoring.scorer import Scorer
from mecjax.scoring.single_agents import warn_of_single_agents
from mecjax.scoring.units import AS_GIVEN


@on_the_host("mecjax.mec on shares, or a function in mecjax.measures")
def score(
    masses: ArrayLike,
    positions: ArrayLike | None = None,
    *,
    measures: str | Iterable[str] = ("mec",),
    alpha: ArrayLike = ALPHA,
    beta: ArrayLike = BETA,
    precision: Literal["float32", "float64"] = "float64",
    device: Literal["cpu", "gpu"] | None = None,
    radius: ArrayLike = 0,
    prior: float = 0,
    shrink: bool = False,
) -> dict[str, np.ndarray]:
    """Check the input, and score the shares of each row: by NumPy, or on all local devices.

    Args:
        masses: A list, an array or a data frame of shape (..., bins). The rows of a list may
            differ in length: each is then a scale of its own, and so are its positions.
        positions: As in `mec`. They are used as given, and `consensus` is in their units. By
            default they are evenly spaced on [0, 1]. If a frame's headers are numbered, they lie
            at those numbers, mapped to [0, 1].
        measures: "mec", "mec_normalized", "consensus", "mec_percentile" or a name in
            `mecjax.measures`. A name may carry its own parameters, as in "mec(1,1)".
        alpha: For the MEC measures, unless their names say otherwise.
        beta: Likewise.
        precision: Ranking needs "float64". "float32" is faster. Where it would not hold the
            positions, α or β, the work is done in float64 and only the result is rounded.
        device: Run on JAX, on these devices. By default a small job runs on NumPy, a large one
            on the best devices that JAX has, and JAX arrays are scored where they lie.
        radius: As in `mec`, for the MEC measures.
        prior: Add to each row this many people, who answer as all the rows do together. The
            masses must then be counts of people. For a ranking, `shrink` is better.
        shrink: Give each row the posterior mean of its score, under a prior that is fitted to all
            the rows. The masses must be counts of people.

    Returns:
        One array per name. A row without mass gives NaN and a warning.

    >>> score([[1, 0, 1], [0, 5, 0]], measures=["mec_normalized"])["mec_normalized"].round(6)
    array([1., 0.])
    """
    given_jax = has_jax_arrays(masses, positions)
    engine = Engine(device, always_jax=given_jax)
    scorer = Scorer(measures, alpha, beta, precision, engine, radius)
    ranking = Ranking(prior, shrink=shrink)
    if not given_jax:
        return _scores(scorer, masses, positions, ranking)

    from mecjax.devices.in_place import left_in_place

    with left_in_place(masses, positions, device) as (rows, places):
        return _scores(scorer, rows, places, ranking)


def _scores(
    scorer: Scorer, masses: object, positions: object, ranking: Ranking
) -> dict[str, np.ndarray]:
    rows, places = _placed(masses, positions)
    rows, lengths = padded_masses(rows)
    array = masses_as_array(rows)
    if ranking.has_a_prior:
        scored = _score_under_a_prior(scorer, array, lengths, places, ranking)
    elif lengths is None:
        scored = scorer(array, places)
        warn_of_single_agents(scorer, array, places)
    else:
        scored = _score_ragged(scorer, array, lengths, places)
    _warn_of_unscored_rows(scored, scorer.precision)
    return scored.scores


def _placed(masses: object, positions: object) -> tuple[object, object]:
    """Put the bins of a frame where its headers say."""
    if isinstance(masses, np.ndarray | list | tuple) or is_jax_array(masses):
        return masses, positions
    # Loading the rules for headers would double the time of a small job.
    from mecjax.histograms.frame_bins import placed_by_headers

    return placed_by_headers(masses, positions)


def _score_under_a_prior(
    scorer: Scorer,
    masses: np.ndarray,
    lengths: np.ndarray | None,
    positions: object,
    ranking: Ranking,
) -> Scored:
    _check_one_scale(positions, is_ragged=lengths is not None)
    check_mass_values(masses)
    rows = masses.reshape(-1, masses.shape[-1])
    if ranking.shrink:
        _check_for_shrinking(scorer, rows)

    prior = ranking.prior_of([(rows, lengths)])
    prior.warn_of_shares(warn)

    score = partial(prior.scored, positions=positions, units=AS_GIVEN)
    scored = score(scorer, masses) if lengths is None else scorer.ragged(masses, lengths, score)
    first_scores = next(iter(scored.scores.values())).ravel()
    if len(first_scores) == len(rows):  # an array of α would give each row several
        answers = np.asarray((rows > 0).sum(axis=1))
        people = np.asarray(rows.sum(axis=1, dtype=float))
        ranking.warn_of_the_lifted(scorer, first_scores, people, answers, warn)
    return scored


def _check_for_shrinking(scorer: Scorer, rows: np.ndarray) -> None:
    fractions = np.asarray(rows % 1 != 0)
    if fractions.any():
        row, place = first(fractions)
        raise ValueError(
            f"masses, row {row}: `shrink` needs counts of people, and {rows[row, place]:g} is "
            "none. Give the counts, and not shares."
        )
    if any(value.ndim for value in scorer.parameters.values()):
        raise ValueError("`shrink` takes one alpha, beta and radius for all rows, and no arrays")


def _check_one_scale(positions: object, *, is_ragged: bool) -> None:
    if positions is None:
        return
    if is_ragged or is_jax_array(positions) or np.asarray(positions).ndim > 1:
        raise ValueError("a prior pools the rows, so they must all have the same positions")


def _score_ragged(
    scorer: Scorer, masses: np.ndarray, lengths: np.ndarray, positions: object
) -> Scored:
    if positions is None:
        return scorer.ragged(masses, lengths, Scorer.__call__)
    padded = padded_positions(positions, lengths)

    def at_own_positions(scorer: Scorer, rows: np.ndarray) -> Scored:
        length = rows.shape[-1]
        return scorer(rows, padded[lengths == length, :length])

    return scorer.ragged(masses, lengths, at_own_positions)


def _warn_of_unscored_rows(scored: Scored, precision: str) -> None:
    if scored.empty_rows:
        batch = next(iter(scored.scores.values())).shape
        row = ", ".join(map(str, np.unravel_index(scored.first_empty_row, batch))) or "0"
        how_many = counted(scored.empty_rows, "all-zero row")
        warn(f"the score is NaN in {how_many}; the first is row {row}")
    for name, lost in scored.lost().items():
        warn(f"{name} is NaN in {counted(lost, 'row')}, with {why_lost(name, precision)}")
