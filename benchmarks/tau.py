"""Each way to count Kendall's τ, beside the way that would serve without it."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from unittest.mock import patch

import numpy as np
from scipy.stats import kendalltau

import mecjax
from benchmarks.measure import duration, python, timed_in_turn
from experiments.output import print_table
from mecjax.fitting import grid_on_devices, kendall
from mecjax.fitting.study import Study

_ONE_SMALL_TAU = """
import numpy
from mecjax.fitting import kendall
kendall._MOST_PAIRWISE = {most}
kendall.kendall_tau(*numpy.random.default_rng(0).random((2, 300)))
"""

_Call = Callable[[], object]


def tau() -> None:
    """Time each method of τ on the work that it is kept for."""
    rng = np.random.default_rng(0)
    by_pairs, by_sorting = (python(["-c", _ONE_SMALL_TAU.format(most=n)], 3) for n in (300, 0))
    rows = [_row("a script with 300 values", "all pairs", by_pairs.seconds, by_sorting.seconds)]

    raters, one, other = np.arange(10_000).repeat(10), *rng.integers(0, 9, (2, 100_000))
    of_raters = partial(kendall.sums_within, raters, one, other)
    one_by_one = _under(patch.object(kendall, "_MOST_SIDE_BY_SIDE", 0), of_raters)
    rows.append(_timed("10,000 raters of 10", "all pairs, side by side", of_raters, one_by_one))

    scores = mecjax.score(mecjax.datasets.corpus(), measures="mec,variance").values()
    ours, by_scipy = partial(mecjax.kendall_tau, *scores), partial(kendalltau, *scores)
    rows.append(_timed("two scores of the corpus", "one sort of each", ours, by_scipy))

    grid = partial(mecjax.grid_search, alphas=np.linspace(1, 4, 301), betas=np.linspace(1, 3, 21))
    of_experts = partial(grid, *mecjax.datasets.experts())
    unlisted = _under(patch.object(Study, "all_pairs", None), of_experts)
    rows.append(_timed("a grid on 15 histograms", "listed pairs", of_experts, unlisted))

    study = rng.dirichlet(np.ones(5), 200), rng.random(200)
    on_jax = partial(grid, *study, device="cpu")
    on_the_host = _under(patch.object(grid_on_devices, "can_count", lambda *_: False), on_jax)
    rows.append(_timed("a grid on 200", "listed pairs on the device", on_jax, on_the_host))
    print_table(["work", "method", "time", "without it ÷"], rows)


def _under(change: AbstractContextManager[object], call: _Call) -> _Call:
    def changed() -> object:
        with change:
            return call()

    return changed


def _timed(work: str, method: str, with_it: _Call, without_it: _Call) -> list[str]:
    ours, plain = timed_in_turn([with_it, without_it], budget=5)
    return _row(work, method, ours.seconds, plain.seconds)


def _row(work: str, method: str, seconds: float, seconds_without: float) -> list[str]:
    return [work, method, duration(seconds), f"{seconds_without / seconds:.1f}"]
