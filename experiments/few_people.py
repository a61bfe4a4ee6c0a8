"""How often the 95% interval holds the true MEC in small samples, and how wide it is.

The bootstrap and the likelihood region are also tried alone, to show where one should take over.
"""

import argparse
import math
from collections.abc import Iterator
from contextlib import nullcontext
from unittest import mock

import numpy as np

from experiments import coverage
from experiments.output import print_table
from mecjax.intervals import for_counts

POPULATIONS = {
    "2 1 2 10 85": np.array([2, 1, 2, 10, 85]) / 100,
    "10 0 0 0 90": np.array([10, 0, 0, 0, 90]) / 100,
    "2 0 0 0 98": np.array([2, 0, 0, 0, 98]) / 100,
    "45 3 4 3 45": np.array([45, 3, 4, 3, 45]) / 100,
    "60 0 0 0 40": np.array([60, 0, 0, 0, 40]) / 100,
    "5 20 50 20 5": np.array([5, 20, 50, 20, 5]) / 100,
    "20 20 20 20 20": np.full(5, 0.2),
    "bell, 11 bins": coverage.population("bell", 11),
    "camps, 11 bins": coverage.population("camps of 52 and 48", 11),
    "bell, 101 bins": coverage.population("bell", 101),
}
SHOWN_SIZES = (2, 5, 10, 20, 35, 50, 70)
ALL_SIZES = (*range(2, 51), 70)

# The limits of people and of dissenters that leave one method alone.
_LIMITS = {"bootstrap": (0, -1), "region": (math.inf, math.inf)}


def cells(
    shares: np.ndarray, sizes: tuple[int, ...], samples: int
) -> Iterator[tuple[float, float]]:
    """Yield, for each size, the coverage and the mean width."""
    truth = coverage.true_score(shares, "mec")
    for size in sizes:
        counts = np.random.default_rng(size).multinomial(size, shares, samples)
        result = coverage.survey_of_counts(counts)
        low, high = result["mec_low"].to_numpy(), result["mec_high"].to_numpy()
        covered = (low - 1e-12 <= truth) & (truth <= high + 1e-12)
        yield covered.mean(), (high - low).mean()


def main(method: str | None, samples: int) -> None:
    """Print the coverage and in brackets the width, and the least coverage from 2 to 50 people."""
    patch = nullcontext()
    if method is not None:
        most_people, most_dissenters = _LIMITS[method]
        patch = mock.patch.multiple(
            for_counts, MOST_PEOPLE=most_people, MOST_DISSENTERS=most_dissenters
        )  # type: ignore[assignment]
    rows = []
    with patch:
        for name, shares in POPULATIONS.items():
            sizes = ALL_SIZES if len(shares) < 100 else SHOWN_SIZES
            found = dict(zip(sizes, cells(shares, sizes, samples), strict=True))
            shown = [f"{found[size][0]:.0%} ({found[size][1]:.3f})" for size in SHOWN_SIZES]
            least, size = min((found[size][0], size) for size in sizes if size <= 50)
            rows.append([name, *shown, f"{least:.1%} at {size}"])
    print_table(["population", *map(str, SHOWN_SIZES), "least"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("method", nargs="?", choices=list(_LIMITS))
    parser.add_argument("--samples", type=int, default=1000)
    main(**vars(parser.parse_args()))
