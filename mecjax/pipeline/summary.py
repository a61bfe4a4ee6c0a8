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
        """The same frames."""
        rng = np.random.default_rng(0)
        for frame in frames:
            self.rows += len(frame)
            columns = (frame[name].cast(pl.Float64) for name in self.measures)
            self._parts.append(
                np.array([(s.count(), s.sum(), s.min(), s.max()) for s in columns], float)
            )
            if self.sampled:
                self.sample = self.sample.vstack(
                    frame.filter(rng.random(len(frame)) < self._chance)
                )
            while len(self.sample) > _SAMPLE_ROWS:
                self.sample = self.sample.filter(rng.random(len(self.sample)) < 0.5)
                self._chance /= 2
            yield frame

    def table(self) -> pl.DataFrame:
        """One row per measure."""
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
