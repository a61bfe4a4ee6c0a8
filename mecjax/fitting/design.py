"""Choose the histograms from whose ratings α and β are learnt best.

The model is rating ≈ a · MEC^γ + b. Its Jacobian gives the standard errors of α and β before anyone
is asked. One histogram at a time is exchanged for the candidate that lowers var α + var β most.
"""

import math
from numbers import Integral
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mecjax.backends.costs import FEWEST_ENTRIES_OF_A_LARGE_CALL
from mecjax.datasets.all_histograms import check_sizes, corpus
from mecjax.datasets.runs import is_canonical
from mecjax.devices.chunks import Pace
from mecjax.devices.engine import Engine
from mecjax.devices.rows import map_rows
from mecjax.devices.runner import Program
from mecjax.fitting.models import LARGEST_EXPONENT, MEC
from mecjax.notes import counted

# α, β, γ, a and b. One more histogram than that shows how much the ratings err.
_UNKNOWNS = 5
_FEWEST_HISTOGRAMS = _UNKNOWNS + 1

# A larger corpus is sampled. The sample has at most this many entries, too.
_MOST_CANDIDATES = 20_000
_MOST_ENTRIES = 500_000

# Most histograms on many bins are nearly flat. Shares from Dirichlet distributions of these
# concentrations, over all bins together, range from a few camps to flat.
_CONCENTRATIONS = (1, 2, 5, 20)

# Between any two histograms, and their mirror images, this part of the people answer differently.
_LEAST_DIFFERENCE = 0.2

_SWEEPS = 4

# With this added to its diagonal, the information can be inverted before it is complete.
_RIDGE = 1e-10

# Beyond this standard error, for ratings that err by the whole scale, an exponent is not learnt.
_HOPELESS_ERROR = 1e4


class Stimuli(NamedTuple):
    """Histograms to show, in a random order.

    Attributes:
        errors: The standard errors of α and β, if ratings err by the score of two equal camps.
    """

    counts: np.ndarray
    errors: np.ndarray


def best_design(
    size: int,
    agents: int,
    bins: int,
    min_count: int,
    guess: tuple[float, float],
    seed: int,
    engine: Engine,
) -> Stimuli:
    """Choose `size` histograms for a guess of (α, β)."""
    _check(size, agents, bins, min_count, guess, seed)
    generator = np.random.default_rng(seed)
    candidates = _candidates(agents, bins, min_count, generator)
    if len(candidates) < size:
        raise ValueError(
            f"{agents} agents in {bins} bins, with at least {min_count} in each, leave only "
            f"{counted(len(candidates), 'histogram')} to choose {size} from. Use more `agents`, or "
            "a lower `min_count` or `size`."
        )

    jacobian = _jacobian(candidates / agents, guess, engine)
    chosen, difference = _spread_out(candidates, size, generator)
    _exchange(chosen, candidates, jacobian, difference)

    errors = np.sqrt(np.diag(_covariance(jacobian[chosen]))[:2])
    if not errors.max() < _HOPELESS_ERROR:
        raise ValueError(
            f"no histograms of {agents} agents in {bins} bins tell alpha and beta apart. "
            "Use more `agents` or `bins`."
        )
    return Stimuli(generator.permutation(_balanced(candidates[chosen])), errors)


def _check(
    size: int, agents: int, bins: int, min_count: int, guess: tuple[float, float], seed: int
) -> None:
    whole_numbers = {
        "size": (size, 0),
        "agents": (agents, 2),
        "bins": (bins, 2),
        "min_count": (min_count, 0),
        "seed": (seed, 0),
    }
    for name, (value, least) in whole_numbers.items():
        if not isinstance(value, Integral) or value < least:
            raise ValueError(f"`{name}` must be a whole number of at least {least}, got {value!r}")
    check_sizes(agents, bins)
    if size > 2 * _MOST_CANDIDATES:
        raise ValueError(f"`size` must be at most {2 * _MOST_CANDIDATES:,}, got {size:,}")
    if size < _FEWEST_HISTOGRAMS:
        raise ValueError(
            f"too few histograms: a fit has {_UNKNOWNS} unknowns, so `size` must be at least "
            f"{_FEWEST_HISTOGRAMS}, got {size}"
        )
    if min_count * bins > agents:
        raise ValueError(
            f"no histogram of {agents} agents has {min_count} in each of {bins} bins. "
            "Lower `min_count`, or use more `agents`."
        )
    for name, exponent in zip(("alpha", "beta"), guess, strict=True):
        if not 1 <= exponent <= LARGEST_EXPONENT:
            raise ValueError(f"`{name}` must be from 1 to {LARGEST_EXPONENT:g}, got {exponent:g}")


def _candidates(
    agents: int, bins: int, min_count: int, generator: np.random.Generator
) -> np.ndarray:
    """Return distinct histograms, of which none is the mirror image of another."""
    free_agents = agents - min_count * bins
    most = min(_MOST_CANDIDATES, max(_MOST_ENTRIES // bins, 1000))
    if free_agents == 0:
        counts = np.zeros((1, bins), int)
    elif math.comb(free_agents + bins - 1, bins - 1) <= 2 * most:
        counts = corpus(free_agents, bins).astype(int)
    else:
        rows = most // len(_CONCENTRATIONS)
        shares = [
            generator.dirichlet(np.full(bins, total / bins), rows) for total in _CONCENTRATIONS
        ]
        drawn = generator.multinomial(free_agents, np.concatenate(shares))
        counts = np.unique(np.where(is_canonical(drawn.T)[:, None], drawn, drawn[:, ::-1]), axis=0)

    counts += min_count
    # A consensus scores 0 at any α and β, where a curve through the ratings is least to be trusted.
    return counts[counts.max(axis=1) < agents]


def _jacobian(shares: np.ndarray, guess: tuple[float, float], engine: Engine) -> np.ndarray:
    """Return how each histogram's rating moves with α, β, γ, a and b. Two equal camps rate 1."""
    # Chunks below this size get the solver that compiles soonest.
    rows_at_once = max(1, (FEWEST_ENTRIES_OF_A_LARGE_CALL - 1) // shares.shape[1])
    program = Program(_rows_of_jacobian, aim="compiling")
    return map_rows(program, shares, np.array(guess, float), engine.mesh(), Pace(rows_at_once))


def _rows_of_jacobian(shares: Array, exponents: Array) -> Array:
    scores, slopes = MEC.scores_and_slopes(exponents, shares, np.linspace(0, 1, shares.shape[1]))
    of_two_camps = 2 ** (1 - exponents.sum())

    def ratings(change: Array) -> Array:
        moved_scores = scores + slopes @ change[:2]
        power, slope, intercept = 1 + change[2], 1 + change[3], change[4]
        return slope * (moved_scores / of_two_camps) ** power + intercept

    return jax.jacfwd(ratings)(jnp.zeros(_UNKNOWNS))


def _covariance(jacobian: np.ndarray) -> np.ndarray:
    """Return the covariance of the unknowns, for ratings that err by 1."""
    return np.linalg.inv(jacobian.T @ jacobian + _RIDGE * np.eye(_UNKNOWNS))


def _are_near(candidates: np.ndarray, histogram: np.ndarray, difference: int) -> np.ndarray:
    """Flag those that differ from it, or from its mirror image, by fewer people than that."""
    directly, mirrored = (np.abs(candidates - each).sum(1) for each in (histogram, histogram[::-1]))
    return np.minimum(directly, mirrored) < 2 * difference


def _spread_out(
    candidates: np.ndarray, size: int, generator: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Pick candidates at random that are far apart, or as far as their number allows.

    Return their indices, and by how many people any two of them differ at least.
    """
    difference = math.ceil(_LEAST_DIFFERENCE * candidates[0].sum())
    while True:
        chosen: list[int] = []
        left = generator.permutation(len(candidates))
        while len(left) and len(chosen) < size:
            chosen.append(left[0])
            left = left[~_are_near(candidates[left], candidates[left[0]], difference)]
        if len(chosen) == size:
            return np.array(chosen), difference
        difference = difference * 3 // 4  # at 1, all candidates are far enough apart


def _exchange(
    chosen: np.ndarray, candidates: np.ndarray, jacobian: np.ndarray, difference: int
) -> None:
    """Improve the choice in place, and keep the histograms that far apart."""
    is_near = np.array([_are_near(candidates, candidates[index], difference) for index in chosen])
    near_ones = is_near.sum(axis=0)
    for place in np.tile(np.arange(len(chosen)), _SWEEPS):
        near_ones -= is_near[place]
        others = np.delete(chosen, place)

        # By Sherman and Morrison's formula, a further row lowers var α + var β by this much.
        spread = jacobian @ _covariance(jacobian[others])
        gain = (spread[:, :2] ** 2).sum(axis=1) / (1 + (spread * jacobian).sum(axis=1))
        chosen[place] = np.where(near_ones == 0, gain, -np.inf).argmax()

        is_near[place] = _are_near(candidates, candidates[chosen[place]], difference)
        near_ones += is_near[place]


def _balanced(counts: np.ndarray) -> np.ndarray:
    """Mirror the histograms so that they lean left and right in turn, from the most lopsided."""
    lean = counts @ np.linspace(-1, 1, counts.shape[1])
    order = np.argsort(-np.abs(lean), kind="stable")
    should_lean_left = np.arange(len(counts)) % 2 == 0
    is_mirrored = (lean[order] < 0) != should_lean_left
    return np.where(is_mirrored[:, None], counts[order, ::-1], counts[order])
