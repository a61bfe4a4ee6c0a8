"""What a descent fits: a score of the histograms with two parameters, and their bounds."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from mecjax.fitting.losses import PerItem
from mecjax.measures.in_jax import evaluate
from mecjax.measures.measure import Measure
from mecjax.traceable.distribution import distribution
from mecjax.traceable.line.programs import one_number
from mecjax.traceable.plan import known_of

FittedPair = Float[Array, "2"]

# Runs are held below this, where Halley's method is right in float64. One that ends here has not
# converged.
LARGEST_EXPONENT = 20.0

# Just above β = 1 the consensus point is one point, which spares a search among the medians.
_BETA_NUDGE = 1e-10


class Model(NamedTuple):
    """`score` takes the parameters, shares and positions. One that it lacks is held at 1."""

    score: Callable[[FittedPair, ArrayLike, ArrayLike], PerItem]
    lowest: tuple[float, float] = (1, 1)
    highest: tuple[float, float] = (1, 1)

    def scores_and_slopes(
        self, parameters: FittedPair, shares: ArrayLike, positions: ArrayLike
    ) -> tuple[PerItem, Float[Array, "items 2"]]:
        """Return the scores, and their derivatives by the parameters."""

        def twice(parameters: FittedPair) -> tuple[PerItem, PerItem]:
            scores = self.score(parameters, shares, positions)
            return scores, scores

        slopes, scores = jax.jacfwd(twice, has_aux=True)(parameters)
        return scores, slopes


def _mec(exponents: FittedPair, shares: ArrayLike, positions: ArrayLike) -> PerItem:
    given = distribution(shares, positions, radius=0)
    # The exponents are traced, but the ends of their range are known.
    ends = np.array([1 + _BETA_NUDGE, LARGEST_EXPONENT])
    known = known_of(given.spacing, alpha=ends, beta=ends, dtype=given.masses.dtype)
    parameters = {"alpha": exponents[0], "beta": exponents[1] + _BETA_NUDGE}
    return one_number(known, "value", given, parameters)


def _first_column(_parameters: FittedPair, scores: ArrayLike, _positions: ArrayLike) -> PerItem:
    return jnp.asarray(scores)[:, 0]


MEC = Model(_mec, highest=(LARGEST_EXPONENT, LARGEST_EXPONENT))

# For a measure with nothing to fit, the scores themselves stand in place of the shares.
FIXED = Model(_first_column)


@cache
def model_of(rival: Measure) -> Model:
    """Make the model of a rival whose first parameter is fitted. Any other keeps its default."""
    fitted, *others = rival.parameters
    defaults: dict[str, ArrayLike] = {parameter.name: parameter.default for parameter in others}

    def score(parameters: FittedPair, shares: ArrayLike, positions: ArrayLike) -> PerItem:
        values = {fitted.name: parameters[0], **defaults}
        return evaluate(rival, shares, positions, alienation=None, **values)

    assert fitted.fitted_within is not None
    lowest, highest = fitted.fitted_within
    return Model(score, (lowest, 1), (highest, 1))
