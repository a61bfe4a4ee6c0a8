"""What is worth keeping of a stream of scores: running totals, and a sample to draw."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

_SAMPLE_ROWS = 200_000


@dataclass
class Summary:
    """Watches frames go by, in bounded memory."""

    measures: list[str]
    sampled: bool = False
    rows: int = 0
    sample: pl.DataFrame = field(default_factory=pl.DataFrame)
    _parts: list[np.ndarray] = field(default_factory=list)
    _chance: float = 1.0

    def watch(self, frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """Yield the same frames, and keep their totals and a sample."""
        generator = np.random.default_rng(0)
        for frame in frames:
            self.rows += len(frame)
            columns = [frame[name].cast(pl.Float64) for name in self.measures]
            totals = [(own.count(), own.sum(), own.min(), own.max()) for own in columns]
            self._parts.append(np.array(totals, float))
            if self.sampled:
                self._add_to_the_sample(frame, generator)
            yield frame

    def _add_to_the_sample(self, frame: pl.DataFrame, generator: np.random.Generator) -> None:
        """Give each row the same chance, which is halved whenever the sample is too large."""
        is_drawn = generator.random(len(frame)) < self._chance
        self.sample = self.sample.vstack(frame.filter(is_drawn))
        while len(self.sample) > _SAMPLE_ROWS:
            stays = generator.random(len(self.sample)) < 0.5
            self.sample = self.sample.filter(stays)
            self._chance /= 2

    def table(self) -> pl.DataFrame:
        """Return a row for each measure."""
        counts, sums, lows, highs = np.array(self._parts).T
        return pl.DataFrame(
            {
                "measure": self.measures,
                "rows": counts.sum(axis=1).astype(np.int64),
                "mean": sums.sum(axis=1) / counts.sum(axis=1),
                "min": np.fmin.reduce(lows, axis=1),
                "max": np.fmax.reduce(highs, axis=1),
            }
        )
