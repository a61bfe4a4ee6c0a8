"""How much of a population's polarization lies between its groups.

Each person keeps the weight that they have in the whole population. `mec_between` is the part of
the effort that is saved if each group may meet at a point of its own. At α = 1 and β = 2 that is
the part of the variance between the groups, `variance_between`.
"""

from dataclasses import replace

import numpy as np

from mecjax.backends.costs import SEVERAL_PASSES
from mecjax.backends.numpy import run
from mecjax.scoring.scorer import Scorer
from mecjax.solvers.data import Data
from mecjax.solvers.sizes import find_sizes
from mecjax.solvers.spacing import spacing_of
from mecjax.traceable.plan import sizing_for


def shares_between(
    scorer: Scorer, masses: np.ndarray, positions: np.ndarray
) -> dict[str, np.ndarray]:
    """Split populations of the shape (..., groups, bins), on positions from 0 to 1.

    One that has a single group, or a single answer, gets NaN.
    """
    scorer = _of_the_first_mec(scorer)
    whole = masses.sum(axis=-2)
    has_groups = np.count_nonzero(masses.any(axis=-1), axis=-1) > 1
    is_divided = np.count_nonzero(whole, axis=-1) > 1

    sizes = _sizes(whole, positions, scorer.parameters["radius"])
    largest = sizes.max(axis=-1, keepdims=True)
    identification = (sizes / np.where(largest > 0, largest, 1)) ** (scorer.parameters["alpha"] - 1)
    weights = masses * identification[..., None, :]

    # The weights hold α and the radius already.
    plain = replace(scorer, measures="mec", alpha=1.0, radius=0.0)
    shares = {
        "mec_between": _part_saved(plain, weights, positions),
        "variance_between": _part_saved(replace(plain, beta=2.0), masses, positions),
    }
    return {
        name: np.where(has_groups & is_divided, share, np.nan) for name, share in shares.items()
    }


def _of_the_first_mec(scorer: Scorer) -> Scorer:
    """Take the exponents of the first MEC among the measures, whose name may give its own."""
    given = next((named.values for named in scorer.named if named.measure.from_mec), {})
    return replace(
        scorer, alpha=given.get("alpha", scorer.alpha), beta=given.get("beta", scorer.beta)
    )


def _sizes(masses: np.ndarray, positions: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """Return the mass that the people in each bin identify with."""
    if not radius:
        return masses
    rows, places, reach = masses.reshape(-1, len(positions)), positions[None], radius.reshape(1, 1)
    spacing = spacing_of(positions)
    sizing = sizing_for(spacing, Data(rows, places, alpha=reach, beta=reach, radius=reach))
    sizes = run(find_sizes, (sizing, spacing), rows, places, reach, work=SEVERAL_PASSES)
    return np.maximum(sizes, 0).reshape(masses.shape)


def _part_saved(scorer: Scorer, weights: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the part of the effort that is saved if each group meets at a point of its own.

    The scorer's α must be 1, so that an effort is the score times the total weight.
    """
    whole = weights.sum(axis=-2, keepdims=True)
    all_rows = np.concatenate([whole, weights], axis=-2)
    scores = scorer(all_rows, positions).scores["mec"]
    per_weight = np.nan_to_num(scores)  # an empty group takes no effort
    efforts = per_weight * all_rows.sum(axis=-1)

    together = efforts[..., 0]
    apart = efforts[..., 1:].sum(axis=-1)
    part_left = apart / np.where(together > 0, together, np.nan)
    return np.clip(1 - part_left, 0, 1)
