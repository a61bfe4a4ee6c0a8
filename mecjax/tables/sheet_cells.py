"""The filled cells of a sheet, whichever format they came from. Rows and columns count from 0."""

import math
from array import array
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl


@dataclass
class Column:
    """A column's filled cells. Each has a text, or else a number."""

    rows: "array[int]" = field(default_factory=lambda: array("q"))
    texts: list[str | None] = field(default_factory=list)
    numbers: "array[float]" = field(default_factory=lambda: array("d"))

    # Why its formulas' values cannot be trusted, if so.
    doubt: str | None = None

    def at(self, rows: np.ndarray) -> pl.DataFrame:
        """Return each of these rows' `text`, and its `number` if it was typed as one."""
        filled, cells = self._sorted
        places = np.searchsorted(filled, rows).clip(max=len(filled) - 1)
        blank_cell = len(filled)
        return cells[np.where(filled[places] == rows, places, blank_cell)]

    @cached_property
    def _sorted(self) -> tuple[np.ndarray, pl.DataFrame]:
        """Return the filled rows in order, and their cells with a blank one after them."""
        rows = np.array(self.rows, np.int64)
        number = pl.Series(np.array([*self.numbers, math.nan]), nan_to_null=True)
        number_as_text = number.cast(pl.String).str.strip_suffix(".0")
        text = pl.Series(values=[*self.texts, None], dtype=pl.String).fill_null(number_as_text)
        order = rows.argsort(kind="stable")
        cells = pl.DataFrame({"text": text, "number": number})
        return rows[order], cells[np.append(order, len(rows))]


class Merged(NamedTuple):
    """A range of cells that shows the value of its top left one."""

    top: int
    left: int
    bottom: int
    right: int


@dataclass
class Grid:
    """The columns that have a filled cell, by their index, and the merged ranges."""

    columns: dict[int, Column] = field(default_factory=lambda: defaultdict(Column))
    merged: list[Merged] = field(default_factory=list)

    def add(self, row: int, place: int, value: str | float) -> None:
        """Enter a cell, unless it holds only spaces."""
        if isinstance(value, str) and not value.strip():
            return
        column = self.columns[place]
        column.rows.append(row)
        column.texts.append(value if isinstance(value, str) else None)
        column.numbers.append(math.nan if isinstance(value, str) else value)
