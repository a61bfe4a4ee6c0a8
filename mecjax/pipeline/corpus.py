"""The scored corpus as tables: its rows, and a summary of each measure."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import polars as pl

from mecjax.datasets.all_histograms import check_fits_in_memory
from mecjax.notes import counted, warn
from mecjax.scoring.corpus import Corpus, ScoredPart, Totals, scored_corpus
from mecjax.scoring.gaps import why_lost
from mecjax.scoring.scorer import Scorer


class CorpusJob:
    """Scores the corpus once, and keeps its totals."""

    def __init__(self, corpus: Corpus, scorer: Scorer) -> None:
        self._corpus = corpus
        self._scorer = scorer
        self._totals = dict.fromkeys(scorer.measures, Totals())

    def frames(self, rows_back: int, advance: Callable[[int], None]) -> Iterator[pl.DataFrame]:
        """Yield that many of the rows, evenly spread, and tell `advance` how many were scored."""
        for part in scored_corpus(self._corpus, self._scorer, rows_back):
            for name, totals in part.totals.items():
                self._totals[name] = self._totals[name].joined(totals)
            if rows_back:
                yield self._as_frame(part)
            advance(part.rows)

        for name, totals in self._totals.items():
            if lost := self._corpus.rows - totals.rows:
                why = why_lost(name, self._scorer.precision)
                warn(f"the corpus: {name} is empty in {counted(lost, 'row')}, with {why}.")

    def _as_frame(self, part: ScoredPart) -> pl.DataFrame:
        bins = {f"bin_{number}": counts for number, counts in enumerate(part.counts.T, 1)}
        people = np.full(len(part.counts), self._corpus.agents, np.int64)
        return pl.DataFrame(bins | {"n": people} | part.scores, nan_to_null=True)

    def summary(self) -> pl.DataFrame:
        """Return a row for each measure, once all frames have been taken."""
        rows = []
        for name, totals in self._totals.items():
            figures = [math.nan] * 3
            if totals.rows:
                figures = [float(totals.sum / totals.rows), totals.least, totals.greatest]
            rows.append([name, totals.rows, *figures])
        return pl.DataFrame(rows, ["measure", "rows", "mean", "min", "max"], orient="row")


def corpus_scores(corpus: Corpus, scorer: Scorer) -> dict[str, np.ndarray]:
    """Return each measure's score for every row. The rows themselves stay on the devices."""
    bytes_a_row = len(scorer.named) * np.dtype(scorer.precision).itemsize
    check_fits_in_memory(corpus.agents, corpus.bins, corpus.rows, bytes_a_row)
    scores = {name: np.empty(corpus.rows, scorer.precision) for name in scorer.measures}
    done = 0
    for part in scored_corpus(corpus, scorer, corpus.rows, with_counts=False):
        for name, values in part.scores.items():
            scores[name][done : done + part.rows] = values
        done += part.rows
    return scores
