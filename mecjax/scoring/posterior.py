"""The posterior mean of each row's score, under a mixture that was fitted to all rows.

A row's posterior is a mixture of Dirichlet distributions too, and its score is averaged over draws
from it. The score of the mean histogram would not do: five angry people among ten average ones look
like two camps.

All rows make their draws from the same fixed numbers, so a score depends on the counts alone. The
draws are made where they are scored: on NumPy, or on the devices.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, ndtri

from mecjax.backends import numpy
from mecjax.backends.base import Run
from mecjax.backends.values import AnyArray
from mecjax.devices.on_numpy import map_on_numpy
from mecjax.scoring.arrays import library_of
from mecjax.scoring.distinct import distinct_rows
from mecjax.scoring.mixture import Mixture, generator_of
from mecjax.scoring.placement import Merger
from mecjax.scoring.recipes import Recipe
from mecjax.scoring.score_rows import Shared, score_made_rows
from mecjax.scoring.scorer import Scorer
from mecjax.scoring.units import Units

_DRAWS = 128
_BLOCKS = 8

# A normal number far in its lower tail would otherwise give a negative mass.
_LEAST_ROOT = 0.01


_LogGamma = Callable[[AnyArray], AnyArray]


class _Noise(NamedTuple):
    """Normal numbers and logarithms of uniform ones, as (draws, bins)."""

    normal: np.ndarray
    log_uniform: np.ndarray


class _Inputs(NamedTuple):
    """What all rows have in common."""

    mixture: Mixture
    noise: _Noise
    merger: Merger | None
    for_scores: Shared


def posterior_means(
    mixture: Mixture, scorer: Scorer, counts: np.ndarray, positions: object, units: Units
) -> dict[str, np.ndarray]:
    """Average each measure over each row's posterior. A row without people gets NaN."""
    rows, bins = counts.shape
    if rows == 0:
        return scorer(counts, positions, units).scores
    firsts = of_row = np.arange(rows)
    if counts.dtype.kind in "iu" or not (counts % 1).any():
        firsts, of_row = distinct_rows(counts)

    # A long job has its share of repeats too.
    batches = max(scorer.engine.rows / rows, 1)
    on_jax = scorer.uses_jax(batches * len(firsts) * _DRAWS, bins)
    placement = scorer.placement(positions, bins)
    recipe, shared, _, merger = scorer.for_made_rows(placement, units, on_jax=on_jax)
    by_bin = np.array([_noise_of(role) for role in mixture.roles.tolist()])
    noise = _Noise(*by_bin.transpose(1, 2, 0))
    inputs = _Inputs(mixture, noise, merger, shared)
    if on_jax:
        means = _on_devices(scorer, recipe, counts[firsts], inputs)
    else:
        of_a_chunk = partial(_means, numpy.run, gammaln, recipe, inputs=inputs)
        dtypes = [recipe.precision] * len(recipe.steps)
        means = map_on_numpy(of_a_chunk, counts[firsts], _DRAWS * bins, dtypes)

    has_people = counts.any(axis=1)
    by_name = zip(scorer.measures, means, strict=True)
    return {name: np.where(has_people, column[of_row], np.nan) for name, column in by_name}


def _on_devices(
    scorer: Scorer, recipe: Recipe, counts: np.ndarray, inputs: _Inputs
) -> list[np.ndarray]:
    """Send the counts up, and get the means back. A small job never gets here, nor loads JAX."""
    from jax import lax

    from mecjax.backends.jax import run
    from mecjax.devices.chunks import pace_for
    from mecjax.devices.rows import map_rows
    from mecjax.devices.runner import Program

    mesh = scorer.engine.mesh()
    rows, bins = counts.shape
    pace = pace_for(mesh, rows, _DRAWS * bins, made_there=True)
    return map_rows(Program(_means, (run, lax.lgamma, recipe)), counts, inputs, mesh, pace)


def _means(
    run: Run, log_gamma: _LogGamma, recipe: Recipe, counts: AnyArray, inputs: _Inputs
) -> list[AnyArray]:
    """Draw from the posterior of each row in a chunk, score the draws, and average them."""
    counts = counts.astype(float)
    chances = _chances_of_components(log_gamma, inputs.mixture, counts)
    drawn = _draws(inputs.mixture, inputs.noise, counts, chances)
    if inputs.merger is not None:
        drawn = inputs.merger.merged(drawn)  # type: ignore[arg-type]
    by_draw = score_made_rows(run, recipe, drawn, inputs.for_scores)
    return [scores.mean(axis=1) for scores in by_draw]


def _chances_of_components(log_gamma: _LogGamma, mixture: Mixture, counts: AnyArray) -> AnyArray:
    """Return, as (rows, components), each row's chance to come from each component."""
    xp = library_of(counts)
    components = mixture.components[None]
    people = components.sum(axis=2)
    # The Dirichlet-multinomial log likelihood has a term for each bin and one for the total.
    by_bins = (log_gamma(counts[:, None] + components) - log_gamma(components)).sum(axis=2)
    by_total = log_gamma(people) - log_gamma(counts.sum(axis=1, keepdims=True) + people)
    logs = xp.log(mixture.weights[None]) + by_bins + by_total
    odds = xp.exp(logs - logs.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


def _draws(mixture: Mixture, noise: _Noise, counts: AnyArray, chances: AnyArray) -> AnyArray:
    """Return (rows, draws, bins) masses, whose shares follow each row's posterior."""
    xp = library_of(counts)
    # Each component gets its part of the draws, in pairs that err in opposite directions.
    reached = chances.cumsum(axis=1)
    marks = (np.arange(_DRAWS // 2) + 0.5) / (_DRAWS // 2)
    component_of_pair = (reached[:, :-1, None] < marks[None, None]).sum(axis=1)
    component = component_of_pair.repeat(2, axis=1)
    shapes = counts[:, None] + mixture.components[component]

    # Gamma(a) is Gamma(a + 1) · U^(1/a), and by Wilson and Hilferty that is a normal's cube.
    variance = 1 / (9 * (shapes + 1))
    root = 1 - variance + noise.normal[None] * xp.sqrt(variance)
    root = xp.maximum(root, _LEAST_ROOT)
    one_shape_up = (shapes + 1) * root * root * root
    return one_shape_up * xp.exp(noise.log_uniform[None] / shapes)


@cache
def _noise_of(role: int) -> _Noise:
    """Return one bin's numbers, which are evenly spread, and the same in every call."""
    generator = generator_of(role)

    def uniform() -> np.ndarray:
        # Each block is evenly spread by itself too, as a minor component gets only a few.
        lower_half = (np.arange(_DRAWS // 2) + 0.5) / _DRAWS
        by_stratum = lower_half.reshape(-1, _BLOCKS)
        dealt_to_blocks = generator.permuted(by_stratum, axis=1)
        shuffled = generator.permuted(dealt_to_blocks, axis=0).T.ravel()

        # Each number is paired with its mirror image, and a coin says which comes first.
        is_lower_first = generator.random(shuffled.shape) < 0.5
        first = np.where(is_lower_first, shuffled, 1 - shuffled)
        return np.column_stack([first, 1 - first]).ravel()

    normal = ndtri(uniform())
    return _Noise(normal / normal.std(), np.log(uniform()))
