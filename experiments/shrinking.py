"""How steady the ranking by `shrink` is, on a simulated log of films with ten points."""

import warnings

import numpy as np
from scipy.special import ndtr

import mecjax
from experiments.output import print_table


def films(seed: int, count: int = 10_000) -> tuple[np.ndarray, np.ndarray]:
    """Return each film's true shares and its ratings. Most have few, and a few divide people."""
    rng = np.random.default_rng(seed)
    means, spreads = rng.normal(7.1, 1.1, (count, 1)), rng.lognormal(0.35, 0.2, (count, 1))
    below_edges = ndtr((np.arange(1.5, 10) - means) / spreads)
    shares = np.diff(below_edges, prepend=0, append=1)
    at_the_poles = rng.beta(0.15, 8, (count, 1))
    shares *= 1 - at_the_poles
    shares[:, [0, -1]] += at_the_poles * rng.dirichlet([1, 1], count)
    people = np.ceil(rng.lognormal(0.4, 1.6, count)).astype(int)
    return shares, rng.multinomial(people, shares)


def shrunk(counts: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return mecjax.score(counts, shrink=True)["mec"]


def row(seed: int) -> list[str]:
    shares, counts = films(seed)
    # For each answer and each of these sizes, one film on which all agree.
    planted = np.concatenate([people * np.eye(10, dtype=int) for people in (3, 4, 7, 20)])
    counts = np.concatenate([counts, planted])
    scores = shrunk(counts)
    error = np.sqrt(np.mean((scores[: len(shares)] - mecjax.score(shares)["mec"]) ** 2))
    mirrored = np.abs(shrunk(counts[:, ::-1]) / scores - 1).max()

    rng = np.random.default_rng(seed)
    zeros = rng.multinomial(12, counts.sum(axis=1) / counts.sum())
    with_zeros = shrunk(np.column_stack([zeros, counts]))
    kept = np.intersect1d(np.argsort(-scores)[:100], np.argsort(-with_zeros)[:100])

    are_unanimous = (np.count_nonzero(counts, axis=1) == 1) & (counts.sum(axis=1) >= 3)
    best_rank = 1 + np.count_nonzero(scores > scores[are_unanimous].max())
    return [str(seed), f"{error:.5f}", f"{mirrored:.0e}", str(len(kept)), f"{best_rank:,}"]


if __name__ == "__main__":
    header = ["log", "error", "change if mirrored", "top 100 that stay", "best unanimous rank"]
    print_table(header, map(row, range(4)))
