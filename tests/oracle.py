"""Expected values that owe nothing to mecjax."""

import json
from collections import defaultdict
from pathlib import Path

import gmpy2
import numpy as np
from gmpy2 import mpfr
from scipy.optimize import brentq


def reference(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


def exact(masses, positions, alpha, beta):
    """(MEC, consensus point) from bisection at 40 digits, in MPFR."""
    with gmpy2.context(precision=136):
        groups = defaultdict(mpfr)
        for mass, position in zip(masses, positions, strict=True):
            groups[mpfr(float(position))] += float(mass)
        alpha, beta = mpfr(float(alpha)), mpfr(float(beta))
        weights = {x: mass**alpha for x, mass in groups.items() if mass}
        low, high = min(weights), max(weights)
        for _ in range(110):
            y = (low + high) / 2
            pulls = (w * gmpy2.sign(y - x) * abs(y - x) ** (beta - 1) for x, w in weights.items())
            low, high = (y, high) if sum(pulls) < 0 else (low, y)
        return float(sum(w * abs(y - x) ** beta for x, w in weights.items())), float(y)


def plain(masses, positions=None, alpha=2, beta=1.15):
    """(MEC, consensus point) from SciPy, for distinct positions."""
    x = np.linspace(0, 1, len(masses)) if positions is None else np.asarray(positions, float)
    w = np.asarray(masses, float) ** alpha

    def slope(y):
        return w @ (np.sign(y - x) * np.abs(y - x) ** (beta - 1))

    y = brentq(slope, x.min() - 1, x.max() + 1, xtol=1e-16, maxiter=500)
    return w @ np.abs(y - x) ** beta, y


def on_shares(rows, positions=None, alpha=2, beta=1.15):
    """MEC of each row's shares."""
    return np.array([plain(np.divide(r, np.sum(r)), positions, alpha, beta)[0] for r in rows])


def sizes(masses, distances, radius):
    """The mass that each entry identifies with."""
    if radius == 0:
        return (distances == 0) @ masses
    return np.where(distances < radius, np.cos(np.pi * distances / (2 * radius)) ** 2, 0) @ masses


def with_radius(masses, positions, alpha, beta, radius):
    """(MEC, consensus point) from all pairs, and SciPy."""
    m, x = np.asarray(masses, float), np.asarray(positions, float)
    return plain(m * sizes(m, np.abs(x - x[:, None]), radius) ** (alpha - 1), x, 1, beta)


def differences(function, inputs, step=1e-6):
    """The Jacobian, from central differences."""
    moves = step * np.eye(len(inputs))
    return np.array([function(inputs + h) - function(inputs - h) for h in moves]).T / (2 * step)


def interval(replicates, estimate, level):
    """The percentiles, moved back by twice the bias. The low one never moves up."""
    ends = np.quantile(replicates, [(1 - level) / 2, (1 + level) / 2])
    low, high = ends - 2 * (np.mean(replicates) - estimate)
    return min(low, ends[0]), high
