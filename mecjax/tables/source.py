"""What every reader gives: named columns, and their rows in batches."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax import notes
from mecjax.notes import listing
from mecjax.tables.names import Names, plain

MOST_COLUMNS = 100_000


class Batch(NamedTuple):
    """Some rows, and the number that each has in its file. A folder's batch names that file.

    A sheet mixes text and numbers in a column. Then `frame` shows all as text, and `typed` holds
    the cells that are numbers.
    """

    frame: pl.DataFrame
    numbers: range | np.ndarray
    file: str | None = None
    typed: pl.DataFrame | None = None

    def rows(self, which: slice | np.ndarray) -> "Batch":
        """Keep the rows of a slice, or at increasing indices."""
        kept = self.changed(lambda frame: frame[which])
        if isinstance(which, slice):
            return kept._replace(numbers=self.numbers[which])
        return kept._replace(numbers=np.asarray(self.numbers)[which])

    def changed(self, change: Callable[[pl.DataFrame], pl.DataFrame]) -> "Batch":
        """Make the same change to the cells and to the typed numbers."""
        typed = None if self.typed is None else change(self.typed)
        return self._replace(frame=change(self.frame), typed=typed)


@dataclass
class Source:
    """An opened table. Cells of text formats stay text, and a blank cell is null.

    Attributes:
        name: What to call it in a message.
        columns: Distinct names.
        batches: Reads these columns, and no others, from the start. It gives at least one batch.
        unit: What the row numbers count.
        rows: The count of rows, if it is known in advance.
        fields: What can be read besides the columns, from within their cells.
        is_sparse: Whether a column that it lacks is read as blank, as an absent key is.
        aliases: Other names of a column, such as its question text.
        labels: The value labels of a coded column.
        numeric: The columns that are known to hold no text.
        categories: A column's categories, if the file stores their order.
        unordered: The columns whose categories it does not declare to be a scale.
        formats: The display formats of a statistics program, some of which mark times.
        weight: The column by which the file itself weighs its rows.
        first_row: The cells under the header, in case they belong to it.
        has_header: False if the columns are only numbered by their places.
        doubtful_header: The header's cells, if they look like a row of data.
        units_row: The number of that row, if it holds words above columns of numbers.
        decimal: The decimal mark, once it is known.
        respelled: For a part of a folder, the columns that are read with their points and commas
            swapped, because its mark is not the folder's.
        usual_decimal: The mark to assume for "1.234" or "1,234" if nothing else tells.
        short_rows: Whether a row may end early.
        parts: The files of a folder.
        tell: Where its notes go.
        alarm: Where its warnings go.
    """

    name: str
    columns: list[str]
    batches: Callable[[list[str]], Iterator[Batch]]
    unit: str = "row"
    rows: int | None = None
    fields: list[str] = field(default_factory=list)
    is_sparse: bool = False
    aliases: dict[str, list[str]] = field(default_factory=dict)
    labels: dict[str, dict[float | str, str]] = field(default_factory=dict)
    numeric: frozenset[str] = frozenset()
    categories: Callable[[str], list[str] | None] = lambda _: None
    unordered: frozenset[str] = frozenset()
    formats: dict[str, str] = field(default_factory=dict)
    weight: str | None = None
    first_row: list[str] = field(default_factory=list)
    has_header: bool = True
    doubtful_header: list[str] | None = None
    units_row: int | None = None
    decimal: str | None = None
    respelled: frozenset[str] = frozenset()
    usual_decimal: str | None = "."
    short_rows: bool = False
    parts: list["Source"] = field(default_factory=list)
    tell: Callable[[str], None] = notes.note
    alarm: Callable[[str], None] = notes.warn
    _told: set[str] = field(default_factory=set)

    @cached_property
    def names(self) -> Names:
        """The columns, to be searched."""
        return Names(self.columns, self.aliases, self.fields)

    def read(self, columns: list[str]) -> Batch:
        """Read all rows of these columns at once."""
        each_once = list(dict.fromkeys(columns))
        parts = list(self.batches(each_once))
        numbers = np.concatenate([np.asarray(part.numbers, np.int64) for part in parts])
        typed = [part.typed for part in parts if part.typed is not None]
        frame = pl.concat(part.frame for part in parts)
        return Batch(frame, numbers, typed=pl.concat(typed) if typed else None)

    def count_rows(self, most: int) -> int:
        """Count the rows, which may take a pass. That ends once they are more than `most`."""
        if self.rows is not None:
            return self.rows
        rows = 0
        for batch in self.batches(self.columns[:1]):
            rows += len(batch.frame)
            if rows > most:
                break
        return rows

    def note(self, message: str) -> None:
        """Say something of the table once, however often it is read."""
        if message not in self._told:
            self._told.add(message)
            self.tell(f"{self.name}: {message}")

    def warn(self, message: str, topic: str | None = None) -> None:
        """Warn of something in the table once. Of the warnings on one `topic`, the first stands."""
        if (topic or message) not in self._told:
            self._told.add(topic or message)
            self.alarm(f"{self.name}: {message}")

    def error(self, message: str) -> ValueError:
        """Make an error about the whole table."""
        return ValueError(f"{self.name}: {message}")

    @contextmanager
    def blamed(self, kind: type[ValueError], place: str = "") -> Iterator[None]:
        """Make each error of this kind one about the table, or about a place in it."""
        try:
            yield
        except kind as error:
            raise self.error(f"{place}{error}") from None

    def error_at(self, batch: Batch, row: int, name: str | None, message: str) -> ValueError:
        """Make an error about one row of a batch, or one cell."""
        across = "row" if self.unit == "column" else "column"
        cell = "" if name is None else f", {across} {listing([name], among=self.columns)}"
        if name in batch.frame.columns and "\0" in str(batch.frame[row, name]):
            message += " The cell holds a NUL byte, so the file may be damaged."
        if batch.numbers[row] == self.units_row:
            message += " If this row gives units or continues the header, add `header_rows=2`."
        return ValueError(
            f"{batch.file or self.name}, {self.unit} {batch.numbers[row]}{cell}: {message}"
        )

    def place(self, batch: Batch, row: int) -> str:
        """Name a row of a batch, as "line 7", and its file if the table is a folder."""
        place = f"{self.unit} {batch.numbers[row]}"
        return f"{place} of {batch.file}" if batch.file else place

    def refuse(
        self, batch: Batch, flags: np.ndarray, message: str, name: str | None = None
    ) -> None:
        """Raise an error about the first row of the batch that is flagged, if any is."""
        if flags.any():
            raise self.error_at(batch, int(flags.argmax()), name, message)

    def find(self, wanted: str, argument: str) -> str:
        """Find the one column that the user means. `argument` is what they gave its name to."""
        found = self.names.matches(wanted)
        if len(found) == 1:
            return found[0]
        if found := found or list(self.names.under(wanted)):
            raise self.error(
                f"{wanted!r}, given to `{argument}`, names {len(found)} columns: {listing(found)}. "
                "Name one of them."
            )
        close = self.names.nearest(wanted)
        hint = f"Did you mean {listing(close, among=self.columns)}? " if close else ""
        if plain(wanted) in map(plain, self.first_row):
            hint = "It stands under the header; see `header_rows` and `skip_rows`. "
        raise self.error(
            f"there is no column {wanted!r}, given to `{argument}`. {hint}"
            f"The columns are {listing(self.columns + self.fields)}."
        )

    def find_all(self, wanted: list[str], argument: str, *, questions: bool = False) -> list[str]:
        """Find columns by names, runs and patterns, with commas between. A name may hold commas.

        With `questions`, the header above several columns is passed on as it is.
        """
        found = []
        for piece in (piece for text in wanted for piece in self.names.pieces(text)):
            if questions and not self.names.matches(piece) and self.names.under(piece):
                found.append(piece.strip())
            else:
                found += self.names.several(piece) or [self.find(piece, argument)]
        if repeated := [name for name, count in Counter(found).items() if count > 1]:
            raise self.error(f"`{argument}` names the column {repeated[0]!r} twice. Name it once.")
        return found

    def named_singly(self, wanted: list[str]) -> set[str]:
        """Return the columns that `find_all` finds by a name, and not by a run or a pattern."""
        pieces = [piece for text in wanted for piece in self.names.pieces(text)]
        questions = [piece.strip() for piece in pieces]
        return {*questions, *(name for piece in pieces for name in self.names.matches(piece))}

    def may_have_a_scale(self, name: str) -> bool:
        """Say whether a column has value labels or ordered categories."""
        return bool(self.labels.get(name) or self.categories(name))


def unused_name(name: str, taken: Collection[str]) -> str:
    """Return the name under which a result keeps an input column whose own name it needs."""
    while name in taken:
        name += "_input"
    return name


def only(frame: pl.DataFrame, columns: list[str]) -> pl.DataFrame:
    """Keep these columns. Unlike in `select`, a name such as "*" or "^a$" is no pattern."""
    return frame if columns == frame.columns else pl.DataFrame([frame[name] for name in columns])
