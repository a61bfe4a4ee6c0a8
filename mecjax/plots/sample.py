"""Keep a fair sample of a stream of scores, to draw it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

SAMPLE_ROWS = 200_000


@dataclass
class Sample:
    """Watches frames go by, in bounded memory. `rows` counts all that it saw."""

    rows: int = 0
    frame: pl.DataFrame = field(default_factory=pl.DataFrame)
    _chance: float = 1.0

    def watch(self, frames: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """Yield the same frames, and keep some of their rows."""
        generator = np.random.default_rng(0)
        for frame in frames:
            self.rows += len(frame)
            self._add(frame, generator)
            yield frame

    def _add(self, frame: pl.DataFrame, generator: np.random.Generator) -> None:
        """Give each row the same chance, which is halved whenever the sample is too large."""
        is_drawn = generator.random(len(frame)) < self._chance
        self.frame = self.frame.vstack(frame.filter(is_drawn))
        while len(self.frame) > SAMPLE_ROWS:
            stays = generator.random(len(self.frame)) < 0.5
            self.frame = self.frame.filter(stays)
            self._chance /= 2
