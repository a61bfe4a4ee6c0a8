"""Raters with exponents of their own: how often an interval covers the population's α and β."""

import argparse
import logging
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context

import numpy as np

import mecjax
from experiments.output import print_table
from mecjax.defaults import RatingLoss, cores

# The raters, the loss, and the part of the ratings that is skipped.
Setting = tuple[int, RatingLoss, float]
SETTINGS: list[Setting] = [
    (10, "squared", 0),
    (10, "power", 0.3),
    (10, "rank", 0),
    (4, "squared", 0),
    (30, "squared", 0.5),
]
POPULATION = 4000


@cache
def histograms() -> np.ndarray:
    return mecjax.design(24, min_count=1)


def panel(rng: np.random.Generator, raters: int) -> np.ndarray:
    """Return (histograms, raters) ratings, each rater's by an α and a β of their own."""
    alpha, beta = rng.normal(2.2, 0.5, raters).clip(1), rng.normal(1.4, 0.17, raters).clip(1)
    scores = mecjax.score(histograms()[:, None], alpha=alpha, beta=beta)["mec"]
    return (scores - scores.mean(0)) / scores.std(0) + rng.normal(0, 0.3, scores.shape)


def row(setting: Setting, studies: int) -> list[str]:
    logging.disable()
    raters, loss, skipped = setting
    rng = np.random.default_rng(raters)
    of_everyone = mecjax.fit(histograms(), panel(rng, POPULATION), loss=loss)
    truth = np.array([of_everyone.alpha, of_everyone.beta])

    covered = np.zeros((2, 2))
    for _ in range(studies):
        ratings = panel(rng, raters)
        ratings[rng.random(ratings.shape) < skipped] = np.nan
        for draw_raters in (False, True):
            fit = mecjax.fit(
                histograms(), ratings, loss=loss, replicates=100, draw_raters=draw_raters
            )
            low, high = np.array([fit.alpha_interval, fit.beta_interval]).T
            covered[int(draw_raters)] += (low <= truth) & (truth <= high)
    cells = [f"{alpha:.0%} / {beta:.0%}" for alpha, beta in covered / studies]
    return [str(raters), f"`{loss}`", f"{skipped:.0%}", *cells]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=100)
    studies = parser.parse_args().studies
    with ProcessPoolExecutor(cores(), get_context("spawn")) as pool:
        rows = pool.map(row, SETTINGS, [studies] * len(SETTINGS))
        print_table(["raters", "loss", "skipped", "α / β covered", "with `--draw-raters`"], rows)
