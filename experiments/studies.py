"""Simulated studies with a known α and β: are they recovered, and how large must a study be?"""

import argparse
import logging
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context
from typing import Any

import numpy as np

import mecjax
from experiments.output import print_table
from mecjax.defaults import cores

TRUTH = (2.0, 1.5)

# A rater's error, as a part of the scores' spread. Two raters then agree at a τ of about 0.6.
NOISE = 0.5

Design = Callable[[np.random.Generator], Callable[..., mecjax.Fit]]


def _histograms(
    rng: np.random.Generator, count: int, bins: tuple[int, ...] = (5,)
) -> tuple[Any, Any]:
    """Random histograms, and their true scores in standard deviations."""
    masses = [rng.dirichlet(np.ones(size)) for size in np.resize(bins, count)]
    scores = mecjax.score(masses, alpha=TRUTH[0], beta=TRUTH[1])["mec"]
    return masses, scores / scores.std()


def _judged(rng: np.random.Generator, scores: np.ndarray, raters: int) -> np.ndarray:
    return scores[:, None] + NOISE * rng.normal(size=(len(scores), raters))


def mean_ratings(rng: np.random.Generator, bins: tuple[int, ...] = (5,)) -> Any:
    masses, scores = _histograms(rng, 30, bins)
    return partial(mecjax.fit, masses, _judged(rng, scores, 10).mean(axis=1), loss="squared")


def curved(
    rng: np.random.Generator, curve: Callable[[Any], Any], loss: Any, pooled: bool = True
) -> Any:
    """The ratings follow the scores by a curve. Unless they are pooled, each rater has a scale."""
    masses, scores = _histograms(rng, 30)
    bent = curve(scores)
    ratings = _judged(rng, bent / bent.std(), 10)
    given = ratings.mean(axis=1) if pooled else ratings * rng.uniform(1, 20, 10)
    return partial(mecjax.fit, masses, given, loss=loss)


def _saturating(scores: np.ndarray) -> np.ndarray:
    return 1 - np.exp(-scores / 2)


def own_scales(
    rng: np.random.Generator, histograms: int = 30, raters: int = 10, loss: Any = "squared"
) -> Any:
    """Each rater has a scale of their own, and skips a quarter."""
    masses, scores = _histograms(rng, histograms)
    ratings = _judged(rng, scores, raters) * rng.uniform(1, 20, raters) + rng.uniform(0, 50, raters)
    return partial(
        mecjax.fit, masses, np.where(rng.random(ratings.shape) < 0.25, np.nan, ratings), loss=loss
    )


def repeated(rng: np.random.Generator) -> Any:
    """Ten rows for each histogram, which share an error of that histogram's own."""
    masses, scores = _histograms(rng, 30)
    ratings = _judged(rng, scores + 0.2 * rng.normal(size=30), 10).ravel()
    return partial(mecjax.fit, np.repeat(masses, 10, axis=0), ratings, loss="squared")


def rankings(rng: np.random.Generator) -> Any:
    masses, scores = _histograms(rng, 30)
    return partial(mecjax.fit, masses, _judged(rng, scores, 10).argsort(0).argsort(0))


def choices(rng: np.random.Generator) -> Any:
    masses, scores = _histograms(rng, 30)
    pairs = rng.permuted(np.tile(range(30), (1000, 1)), axis=1)[:, :2]
    right = rng.logistic(0, 0.25, len(pairs)) < -np.diff(np.log(scores[pairs]))[:, 0]
    return partial(mecjax.fit_pairs, masses, np.where(right[:, None], pairs, pairs[:, ::-1]))


FORMS: dict[str, Design] = {
    "mean ratings": mean_ratings,
    "own scales, with gaps": own_scales,
    "the same, by rank": partial(own_scales, loss="rank"),
    "repeated histograms": repeated,
    "rankings": rankings,
    "1,000 choices": choices,
    "3, 5 and 7 bins": partial(mean_ratings, bins=(3, 5, 7)),
    "a line, by `power`": partial(curved, curve=np.positive, loss="power"),
    "a root, by `squared`": partial(curved, curve=np.sqrt, loss="squared"),
    "a root, by `power`": partial(curved, curve=np.sqrt, loss="power"),
    "the same, on own scales": partial(curved, curve=np.sqrt, loss="power", pooled=False),
    "a logarithm, by `power`": partial(curved, curve=np.log, loss="power"),
    "a square, by `power`": partial(curved, curve=np.square, loss="power"),
    "levelling off, by `power`": partial(curved, curve=_saturating, loss="power"),
}


def _run(design: Design, replicates: int, seed: int) -> list[float]:
    logging.disable(logging.WARNING)
    fit = design(np.random.default_rng(seed))(init=(3, 2.5), replicates=replicates, seed=seed)
    return [fit.alpha, fit.beta, *(fit.alpha_interval or (0, 0)), *(fit.beta_interval or (0, 0))]


def _runs(pool: ProcessPoolExecutor, design: Design, replicates: int, runs: int) -> np.ndarray:
    return np.array(list(pool.map(partial(_run, design, replicates), range(runs)))).T


def forms(pool: ProcessPoolExecutor, runs: int) -> None:
    """30 histograms and 10 raters, with intervals from 100 replicates."""
    rows = []
    for name, design in FORMS.items():
        alpha, beta, *ends = _runs(pool, design, 100, runs)
        rows.append([name])
        for values, low, high, truth in ((alpha, *ends[:2], TRUTH[0]), (beta, *ends[2:], TRUTH[1])):
            covered = np.mean((low <= truth) & (truth <= high))
            rows[-1] += [
                f"{np.median(values):.2f}",
                f"{covered:.0%}",
                f"{np.median(high - low):.2f}",
            ]
    print_table(["study", "median α", "covered", "width", "median β", "covered", "width"], rows)


def sizes(pool: ProcessPoolExecutor, runs: int) -> None:
    """Twice the root mean square error of α, within which about 95% of the fits lie."""
    counts, panels = (15, 30, 60, 120), (3, 10, 30)
    designs = (partial(own_scales, histograms=h, raters=r) for h, r in product(counts, panels))
    fits = (_runs(pool, design, 0, runs // 2)[0] for design in designs)
    errors = [2 * np.mean((alphas - TRUTH[0]) ** 2) ** 0.5 for alphas in fits]
    rows = (
        [h, *(f"±{e:.2f}" for e in row)]
        for h, row in zip(counts, np.reshape(errors, (len(counts), -1)), strict=True)
    )
    print_table(["histograms", *(f"{raters} raters" for raters in panels)], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--runs", type=int, default=100)
    with ProcessPoolExecutor(cores(), get_context("spawn")) as workers:
        for table in (forms, sizes):
            table(workers, parser.parse_args().runs)
