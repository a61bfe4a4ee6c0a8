"""`mecjax.design`: the histograms to show to raters."""

from typing import Literal

import numpy as np

from mecjax.defaults import ALPHA, BETA
from mecjax.devices.engine import Engine
from mecjax.fitting.design import best_design
from mecjax.notes import note

# The note is for mean ratings that err by this part of the scale. The experts' lie 9 points in 100
# from MEC's line, and most of that is MEC's own miss.
_RATING_ERROR = 0.05


def design(
    size: int = 15,
    *,
    agents: int = 20,
    bins: int = 5,
    min_count: int = 0,
    alpha: float = ALPHA,
    beta: float = BETA,
    seed: int = 0,
    device: Literal["cpu", "gpu"] | None = None,
) -> np.ndarray:
    """Choose the histograms from whose ratings `fit` learns α and β best.

    They are far apart, about half lean to each side, and they come in a random order. A note to the
    logger "mecjax" gives the standard errors to expect.

    Args:
        size: How many histograms, at least 6.
        agents: The people in each.
        bins: The points of the scale.
        min_count: The fewest people in any bin. With 1 the histograms look more like real ones.
        alpha: Your guess of α. It need not be close.
        beta: Your guess of β.
        seed: For the search's start, the order, and the sample of a large corpus.
        device: The kind of device that works out the scores and their derivatives.

    Returns:
        Counts of the shape (size, bins).

    >>> design(8, min_count=1).sum(axis=1).tolist()
    [20, 20, 20, 20, 20, 20, 20, 20]
    """
    counts, errors = best_design(size, agents, bins, min_count, (alpha, beta), seed, Engine(device))
    of_alpha, of_beta = _RATING_ERROR * errors
    note(
        f"Expect standard errors of {of_alpha:.2g} for alpha and {of_beta:.2g} for beta, if each "
        f"mean rating errs by {100 * _RATING_ERROR:g} where a consensus is 0 and two equal camps "
        "are 100. They grow in proportion to that error."
    )
    return counts
