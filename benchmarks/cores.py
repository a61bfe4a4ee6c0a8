"""How the time of a row falls with the cores."""

import json
import os
import subprocess
import sys
from collections import deque
from functools import partial

from experiments.output import print_table

_ENTRIES = 20_000_000
_CORPUS_AGENTS = 180


def cores() -> None:
    """Nanoseconds a row, once compiled, in processes that are kept to some of the cores."""
    if not hasattr(os, "sched_setaffinity"):
        print("This part needs Linux.\n")
        return
    available = len(os.sched_getaffinity(0))
    counts = sorted({2**power for power in range(available.bit_length())} | {available})
    by_count = [_times_with(count) for count in counts]

    rows = []
    for work, on_one_core in by_count[0].items():
        speedup = on_one_core / by_count[-1][work]
        rows.append([work, *(f"{times[work]:,.1f}" for times in by_count), f"{speedup:.1f}"])
    print_table(["ns a row, by the cores", *map(str, counts), "times as fast"], rows)


def _times_with(count: int) -> dict[str, float]:
    command = [sys.executable, "-m", __name__, str(count)]
    settings = os.environ | {"JAX_PLATFORMS": "cpu"}
    return json.loads(subprocess.check_output(command, env=settings))


def _times() -> dict[str, float]:
    """JAX counts the cores as it starts, so it is imported only here."""
    import jax
    import numpy as np

    import mecjax
    from benchmarks.measure import timed
    from mecjax.scoring.corpus import Corpus, scored_corpus
    from mecjax.scoring.scorer import Scorer

    seconds_a_row = {}
    for bins in (5, 21, 101):
        rows = _ENTRIES // bins
        counts = np.random.default_rng(0).integers(1, 100, (rows, bins), np.uint8)
        masses = jax.numpy.asarray(counts, "float32")
        seconds_a_row[f"`mec`, {bins} bins, float32"] = timed(mecjax.mec, masses).seconds / rows
        score = partial(mecjax.score, counts, device="cpu")
        seconds_a_row[f"`score`, {bins} bins, float64"] = timed(score).seconds / rows

    corpus = Corpus(_CORPUS_AGENTS, 5)
    timing = timed(lambda: deque(scored_corpus(corpus, Scorer()), maxlen=0))
    seconds_a_row["`mecjax corpus`, float64"] = timing.seconds / corpus.rows
    return {work: 1e9 * seconds for work, seconds in seconds_a_row.items()}


if __name__ == "__main__":
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[1])])
    print(json.dumps(_times()))
