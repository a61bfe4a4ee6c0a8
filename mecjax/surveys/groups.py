"""Which respondents belong together."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mecjax.notes import warn
from mecjax.tables.answers import answer_of, key
from mecjax.tables.cells import ordinary
from mecjax.tables.names import listing
from mecjax.tables.numbers import is_blank
from mecjax.tables.source import Batch, Source


class Groups(NamedTuple):
    """One row of labels per group, in order; each respondent's group; each group's first row."""

    labels: pl.DataFrame
    of_row: np.ndarray
    first_rows: np.ndarray

    def names(self) -> list[str]:
        """One text per group."""
        rows = self.labels.rows() if self.labels.width else [("all",)]
        return [", ".join("(blank)" if v is None else str(v) for v in row) for row in rows]


def _tidied(series: pl.Series) -> pl.Series:
    series = ordinary(series)
    if series.dtype in (pl.String, pl.Categorical):
        return series.cast(pl.String).str.strip_chars().replace("", None)
    return series.fill_nan(None) if series.dtype.is_float() else series


def ranks_of(source: Source, series: pl.Series) -> np.ndarray:
    """Dense ranks from 1, with 0 for a blank. Text that is all numbers sorts as numbers."""
    if series.dtype.is_nested():
        raise source.error(
            f"column {series.name!r} holds {series.dtype}, which cannot name groups."
        )
    series = _tidied(series)
    if series.dtype == pl.String:
        distinct = series.drop_nulls().unique().sort()
        numbers = distinct.cast(pl.Float64, strict=False)
        if not numbers.has_nulls():
            distinct = distinct[np.argsort(numbers.to_numpy(), kind="stable")]
        series = series.cast(pl.Enum(distinct))
    ranks = (
        series.to_physical().cast(pl.UInt8)
        if series.dtype in (pl.Null, pl.Boolean)
        else series.to_physical()
    )
    return ranks.rank("dense").fill_null(0).to_numpy().astype(np.int64)


def design_ranks(source: Source, series: pl.Series) -> np.ndarray:
    """As `ranks_of`. Among strata and units, NA is a blank; among groups it may be Namibia."""
    series = _tidied(series)
    return ranks_of(
        source, series.set(is_blank(series), None) if series.dtype == pl.String else series
    )


def combined(*ranks: np.ndarray) -> np.ndarray:
    """Dense ranks from 0 of the tuples of these non-negative ranks."""
    result = np.zeros(len(ranks[0]), np.int64)
    for rank in ranks:
        result = np.unique(result * (rank.max(initial=0) + 1) + rank, return_inverse=True)[1]
    return result


def find_groups(source: Source, batch: Batch, by: list[str]) -> Groups:
    """Groups in the order of their values, with blanks last."""
    if not by:
        return Groups(pl.DataFrame(), np.zeros(len(batch.frame), np.int64), np.zeros(1, np.int64))
    ranks = (ranks_of(source, batch.frame[name]) for name in by)
    of_row = combined(*(np.where(rank == 0, len(rank) + 1, rank) for rank in ranks))
    first_rows = np.unique(of_row, return_index=True)[1]
    columns = (
        _labelled(_tidied(batch.frame[name][first_rows]), source.labels.get(name)) for name in by
    )
    labels = pl.DataFrame(list(columns))
    for series in labels.select(pl.selectors.string()):
        _warn_of_twins(series)
    return Groups(labels, of_row, first_rows)


def _warn_of_twins(labels: pl.Series) -> None:
    """Labels stay as they were typed, so a slip of the keyboard makes a group of its own."""
    seen: dict[str, str] = {}
    for label in labels.drop_nulls().unique(maintain_order=True):
        if (twin := seen.setdefault(key(label).rstrip("."), label)) != label:
            warn(f"{labels.name}: {twin!r} and {label!r} look alike, but are two groups.")
            return


def _labelled(codes: pl.Series, labels: dict[float | str, str] | None) -> pl.Series:
    """Value labels in place of codes. Codes that share a label stay apart."""
    if not labels or not any(code in labels for code in codes):
        return codes
    uses = Counter(labels.values())
    texts = {code: text if uses[text] == 1 else f"{text} ({code})" for code, text in labels.items()}
    shown = [None if code is None else texts.get(code, str(code)) for code in codes]
    return pl.Series(codes.name, shown, pl.String)


def find_baseline(source: Source, batch: Batch, groups: Groups, wanted: Any) -> int:
    """The group that the user means: by labels or codes, one per column, with commas between."""
    if not groups.labels.width:
        raise ValueError("--baseline names one of the groups, so it needs --by")
    codes = pl.DataFrame([batch.frame[name][groups.first_rows] for name in groups.labels.columns])

    def spelled(values: Any, spell: Callable[[str], str]) -> list[str]:
        text = ",".join("" if value is None else str(value) for value in values)
        return [spell(piece) for piece in text.split(",")]

    given = wanted if isinstance(wanted, list | tuple) else [wanted]
    for table, spell in ((groups.labels, str.strip), (groups.labels, _loosely), (codes, _loosely)):
        found = [
            i for i, row in enumerate(table.rows()) if spelled(row, spell) == spelled(given, spell)
        ]
        if len(found) == 1:
            return found[0]
    raise source.error(
        f"--baseline {wanted!r} names no one group. The groups are {listing(groups.names())}."
    )


def _loosely(text: str) -> str:
    answer = answer_of(text)
    return key(text) if answer.label is not None else str(answer.code)
