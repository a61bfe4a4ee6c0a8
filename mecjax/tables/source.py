"""What every reader gives: named columns, and their rows in batches."""

import difflib
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl


@dataclass(frozen=True)
class ReadOptions:
    """Each option settles something that is otherwise detected."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    skip_rows: int | None = None
    header_rows: int | None = None
    sheet: str | None = None


class Batch(NamedTuple):
    """Some rows, and the number that each has in its file. A folder's batch names that file."""

    frame: pl.DataFrame
    numbers: range | np.ndarray
    file: str | None = None


@dataclass
class Source:
    """An opened table. Cells of text formats stay text, and a blank cell is null.

    Attributes:
        name: What to call it in a message.
        columns: Distinct names.
        batches: Reads from the start. There is always at least one batch.
        unit: What the row numbers count.
        rows: The count of rows, if it is known in advance.
        aliases: Other names of a column, such as its question text.
        labels: The value labels of a coded column.
        decimal: The decimal mark, once it is known.
        usual_decimal: The mark to assume for "1.234" or "1,234" if nothing else tells.
    """

    name: str
    columns: list[str]
    batches: Callable[[], Iterator[Batch]]
    unit: str = "row"
    rows: int | None = None
    aliases: dict[str, list[str]] = field(default_factory=dict)
    labels: dict[str, dict[float | str, str]] = field(default_factory=dict)
    decimal: str | None = None
    usual_decimal: str | None = "."

    def read(self, columns: list[str] | None = None) -> Batch:
        """All rows at once."""
        parts = [
            (frame.select(map(column, columns or self.columns)), n)
            for frame, n, _ in self.batches()
        ]
        numbers = np.concatenate([np.asarray(numbers, np.int64) for _, numbers in parts])
        return Batch(pl.concat(frame for frame, _ in parts), numbers)

    def error(self, message: str) -> ValueError:
        """An error about the whole table."""
        return ValueError(f"{self.name}: {message}")

    def error_at(self, batch: Batch, row: int, name: str | None, message: str) -> ValueError:
        """An error about one row of a batch, or one cell."""
        cell = "" if name is None else f", column {name!r}"
        return ValueError(
            f"{batch.file or self.name}, {self.unit} {batch.numbers[row]}{cell}: {message}"
        )

    def matches(self, wanted: str) -> list[str]:
        """The columns of this name or alias. Case and spacing count only to tell columns apart."""
        for spelled in (str, plain):
            found = [
                name
                for name in self.columns
                if spelled(wanted) in map(spelled, [name, *self.aliases.get(name, [])])
            ]
            if found:
                return found
        return []

    def find(self, wanted: str, option: str) -> str:
        """The one column that the user means."""
        found = self.matches(wanted)
        if len(found) > 1:
            raise self.error(
                f"{wanted!r}, given to {option}, names {len(found)} columns: {listing(found)}. "
                "Name one of them."
            )
        if not found:
            close = difflib.get_close_matches(wanted, self.columns, 1)
            hint = f"Did you mean {close[0]!r}? " if close else ""
            raise self.error(
                f"there is no column {wanted!r}, given to {option}. {hint}"
                f"The columns are {listing(self.columns)}."
            )
        return found[0]

    def find_all(self, wanted: list[str], option: str) -> list[str]:
        """Columns from names or lists of names with commas. A name may itself hold commas."""
        found = []
        for text in wanted:
            pieces = text.split(",")
            while pieces:
                ends = range(len(pieces), 0, -1)
                end = next((i for i in ends if self.matches(",".join(pieces[:i]))), 1)
                found.append(self.find(",".join(pieces[:end]), option))
                pieces = pieces[end:]
        if repeated := [name for name in found if found.count(name) > 1]:
            raise self.error(f"{option} names the column {repeated[0]!r} twice. Name it once.")
        return found


def column(name: str) -> pl.Expr:
    """Like `pl.col`, but a name such as "*" or "^a$" is no pattern."""
    return pl.selectors.matches(f"^{pl.escape_regex(name)}$").as_expr()


def plain(text: str) -> str:
    """Text without the differences of case, spacing, apostrophes and Unicode forms."""
    return " ".join(unicodedata.normalize("NFKC", text).replace("’", "'").casefold().split())


def listing(names: list[str], most: int = 20) -> str:
    """Quoted names for a message."""
    shown = ", ".join(repr(name if len(name) <= 60 else f"{name[:57]}...") for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
