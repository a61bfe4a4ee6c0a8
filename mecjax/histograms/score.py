"""Score any number of distributions, by any measures, in bounded memory."""

import warnings
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from mecjax.defaults import ALPHA, BETA
from mecjax.scoring.arrays import checked_masses, masses_as_array, padded_masses, padded_positions
from mecjax.scoring.engines import has_jax_arrays
from mecjax.scoring.priors import check_prior, with_prior
from mecjax.scoring.scorer import Scorer, why_lost
from mecjax.scoring.single_agents import warn_of_single_agents


def score(
    masses: Any,
    positions: Any = None,
    *,
    measures: str | Iterable[str] = ("mec",),
    alpha: Any = ALPHA,
    beta: Any = BETA,
    precision: Literal["float32", "float64"] = "float64",
    device: Literal["cpu", "gpu"] | None = None,
    radius: Any = 0,
    prior: float = 0,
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
        device: Run on JAX, on these devices. By default a small job runs on NumPy, and a large
            one, or one that is given JAX arrays, on the best devices that JAX has.
        radius: As in `mec`, for the MEC measures.
        prior: Add to each row this many people, who answer as all the rows do together. The
            masses must then be counts of people.

    Returns:
        One array per name. A row without mass gives NaN and a warning.

    >>> score([[1, 0, 1], [0, 5, 0]], measures=["mec_normalized"])["mec_normalized"].round(6)
    array([1., 0.])
    """
    given_jax = has_jax_arrays(masses, positions)
    scorer = Scorer(measures, alpha, beta, precision, device, radius, always_jax=given_jax)
    if not isinstance(masses, np.ndarray | list | tuple):
        # Loading the rules for headers would double the time of a small job.
        from mecjax.histograms.frame_bins import placed_by_headers

        masses, positions = placed_by_headers(masses, positions)
    masses, lengths = padded_masses(masses)
    check_prior(prior)
    if prior:
        if np.ndim(positions) > 1 if lengths is None else positions is not None:
            raise ValueError("a prior pools the rows, so they must all have the same positions")
        masses = with_prior(checked_masses(masses), prior, lengths)
    if lengths is None:
        masses = masses_as_array(masses)
        scored = scorer(masses, positions)
        warn_of_single_agents(scorer, masses, positions)
    elif positions is None:
        scored = scorer.ragged(masses, lengths, Scorer.__call__)
    else:
        places = padded_positions(positions, lengths)
        scored = scorer.ragged(
            masses, lengths, lambda s, m: s(m, places[lengths == m.shape[-1], : m.shape[-1]])
        )
    if len(empty := scored.empty_rows()):
        batch = next(iter(scored.scores.values())).shape
        row = ", ".join(map(str, np.unravel_index(empty[0], batch))) or "0"
        message = f"{len(empty):,} all-zero row(s) score NaN; the first is row {row}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    for name, lost in scored.lost().items():
        message = f"{name} is NaN in {lost:,} row(s), which hold {why_lost(name, precision)}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return scored.scores
