"""`mecjax.fit` and `mecjax.fit_pairs`: α and β from arrays or frames of histograms."""

from collections.abc import Iterable
from typing import Literal, get_args

import optax
from numpy.typing import ArrayLike

from mecjax.defaults import RatingLoss
from mecjax.devices.engine import Engine
from mecjax.fitting.gradient import Fit, FitOptions, fit_study
from mecjax.fitting.rivals import fit_with_rivals
from mecjax.fitting.study import chosen, histograms, rated
from mecjax.histograms.frame_bins import placed_by_headers
from mecjax.measures.table import parse
from mecjax.scoring.host_only import on_the_host


@on_the_host("mecjax.mec in a loss of your own")
def fit(
    masses: ArrayLike,
    ratings: ArrayLike,
    positions: ArrayLike | None = None,
    *,
    loss: RatingLoss = "rank",
    init: ArrayLike | None = None,
    replicates: int = 0,
    seed: int = 0,
    device: Literal["cpu", "gpu"] | None = None,
    optimizer: optax.GradientTransformation | None = None,
    measures: str | Iterable[str] | None = None,
    draw_raters: bool = False,
) -> Fit:
    """Find the α >= 1 and β >= 1 at which MEC on shares agrees best with the ratings.

    Args:
        masses: Shape (rows, bins), or a list of rows of different lengths. Rows with the same
            shares are one histogram when they are resampled or left out.
        ratings: One per row, or (rows, raters) with NaN where a rater skipped. Higher means more
            polarized. Each rater may have a scale of their own. pandas ratings are put in the
            order of pandas masses that have the same index labels.
        positions: As in `score`.
        loss: "rank" is a smooth stand-in for τ_B that sharpens during the descent. "squared"
            fits rating ≈ a · MEC + b, and "power" fits rating ≈ a · MEC^γ + b.
        init: One start (α, β), or several. By default there are four, far apart.
        replicates: If above 0, also find the leave-out τ_B, and intervals from this many
            bootstrap fits. 200 is a good number.
        seed: For the bootstrap.
        device: By default, the best that JAX has.
        optimizer: Any optax transformation that needs only gradients. It takes 800 steps in each
            run. By default, Newton's method goes on until it comes to rest.
        measures: Rivals to fit by the same loss, named as in `score`. `Fit.rivals` then has MEC's
            lead over each, on histograms that neither fit saw.
        draw_raters: Each replicate draws the raters again too. The intervals then hold for the
            people whom the raters were chosen from, and not for this panel alone.

    >>> from mecjax.datasets import experts
    >>> round(fit(*experts()).tau, 4)
    0.8857
    """
    if loss not in get_args(RatingLoss):
        *others, last = map(repr, get_args(RatingLoss))
        raise ValueError(f"loss must be {', '.join(others)} or {last}, got {loss!r}")
    counts, places = placed_by_headers(masses, positions)
    study = rated(counts, ratings, places)
    rivals = [] if measures is None else parse(measures)
    options = FitOptions(replicates, seed, draw_raters, init, optimizer)
    return fit_with_rivals(study, loss, rivals, options, Engine(device))


@on_the_host("mecjax.mec in a loss of your own")
def fit_pairs(
    masses: ArrayLike,
    pairs: ArrayLike,
    positions: ArrayLike | None = None,
    *,
    init: ArrayLike | None = None,
    replicates: int = 0,
    seed: int = 0,
    device: Literal["cpu", "gpu"] | None = None,
    optimizer: optax.GradientTransformation | None = None,
) -> Fit:
    """Fit α, β and a temperature to answers to "which of these two is more polarized?".

    The model is logistic in the difference of log MEC. `pairs` has the shape (choices, 2), and
    holds the rows of the more and of the less polarized histogram. The rest is as in `fit`.

    >>> from mecjax.datasets import experts
    >>> counts, ratings = experts()
    >>> pairs = [(i, j) for i in range(15) for j in range(15) if ratings[i] > ratings[j]]
    >>> fit_pairs(counts, pairs).tau > 0.8
    True
    """
    counts, places = placed_by_headers(masses, positions)
    study = chosen(histograms(counts, places), pairs)
    options = FitOptions(replicates, seed, init=init, optimizer=optimizer)
    return fit_study(study, "logistic", options, Engine(device))
