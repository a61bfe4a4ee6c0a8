"""Which columns of a table are the bins, where they lie, and their counts."""

import logging
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.scoring.checks import first
from mecjax.tables.numbers import is_percentage, numeric, parse
from mecjax.tables.source import Batch, Source, listing, plain

_log = logging.getLogger("mecjax")

_NUMBERED = re.compile(r"(?P<before>\D*?)(?P<number>\d{1,9})(?P<after>\D*)")
_NO_BINS = re.compile(
    r"(?<![a-z])(id|year|yr|total|sum|wave|rater|expert|judge|column|unnamed)s?(?![a-z])"
)


class Bins(NamedTuple):
    """The columns, and their positions in the scale's own units."""

    columns: list[str]
    positions: np.ndarray


def find_bins(source: Source, named: list[str], positions: list[float] | None) -> Bins:
    """The columns named, or else those whose headers plainly form a scale."""
    columns = source.find_all(named, "--columns") if named else _detect(source)
    if positions is None:
        return Bins(columns, _header_positions(columns))
    if len(positions) != len(columns):
        raise source.error(
            f"--positions gives {len(positions)} numbers for {len(columns)} columns. Give one each."
        )
    return Bins(columns, np.array(positions))


def _stem_and_number(name: str) -> tuple[tuple[str, str], int] | None:
    if re.fullmatch(r"[+-]?\d{1,9}", name):
        return ("", ""), int(name)
    match = _NUMBERED.fullmatch(plain(name)) or re.fullmatch(
        r"(?P<before>.*[_. ])(?P<number>\d{1,9})(?P<after>)", plain(name)
    )
    if match is None:
        return None
    singular = re.sub(r"s\b", "", match["after"])  # 1 star, 2 stars
    return (match["before"], singular), int(match["number"])


def _scales(columns: list[str]) -> list[dict[int, str]]:
    """Families of headers numbered from 0 or 1, or around 0, each as {number: column} in order."""
    families = defaultdict(list)
    for name in columns:
        if parts := _stem_and_number(name):
            families[parts[0]].append((parts[1], name))
    scales = []
    for stem, members in families.items():
        numbers = sorted(number for number, _ in members)
        consecutive = numbers == list(range(numbers[0], numbers[0] + len(numbers)))
        starts_right = numbers[0] in (0, 1, -numbers[-1])
        enough = len(numbers) >= (3 if any(stem) else 2)
        if consecutive and starts_right and enough and not _NO_BINS.search(" ".join(stem)):
            scales.append(dict(sorted(members)))
    return scales


def _detect(source: Source) -> list[str]:
    scales = [list(scale.values()) for scale in _scales(source.columns)]
    if len(scales) == 1:
        _log.info(f"{source.name}: taking {listing(scales[0])} as the bins.")
        return scales[0]
    if scales:
        candidates = "; or ".join(listing(scale) for scale in scales[:10])
        raise source.error(f"the bins could be {candidates}. Name them with --columns.")
    head = (
        next(source.batches())
        .frame.head(100)
        .select(~pl.selectors.nested() - pl.selectors.binary())
    )
    candidates = listing([s.name for s in head if _holds_numbers(s)] or source.columns)
    raise source.error(
        f"the headers form no scale such as 1, 2, 3 or r1, r2, r3. "
        f"The candidates are {candidates}. Name the bins, in order, with --columns."
    )


def _holds_numbers(series: pl.Series) -> bool:
    if series.dtype != pl.String:
        return series.dtype.is_numeric()
    return any(parse(series, mark).count() > series.count() / 2 for mark in ".,")


def _header_positions(columns: list[str]) -> np.ndarray:
    """The headers' numbers if they count up along the columns, and otherwise 1 to K."""
    scales = _scales(columns)
    if scales and list(scales[0].values()) == columns:
        return np.array(list(scales[0]), float)
    return np.arange(1.0, len(columns) + 1)


def read_counts(source: Source, batch: Batch, columns: list[str]) -> np.ndarray:
    """A batch's counts, checked, in the narrowest dtype that the columns share."""
    frame = numeric(source, batch, columns)
    for series in frame:
        if series.has_nulls():
            row = series.is_null().arg_true()[0]
            raise source.error_at(
                batch, row, series.name, "the count is missing. Write 0 for none."
            )
    counts = frame.to_numpy()
    if counts.size and not (counts.min() >= 0 and counts.max() < np.inf):
        row, place = first((counts < 0) | (counts == np.inf))
        cause = "negative" if counts[row, place] < 0 else "not finite"
        message = f"the count {counts[row, place]:g} is {cause}. Correct the cell."
        raise source.error_at(batch, row, columns[place], message)
    if counts.dtype.kind == "f" and all(batch.frame[name].dtype == pl.String for name in columns):
        percent = np.column_stack([is_percentage(batch.frame[name]) for name in columns])
        if (mixed := percent.any(axis=1) & ((counts > 0) & ~percent).any(axis=1)).any():
            message = "some counts are percentages and some are not. Write them all one way."
            raise source.error_at(batch, first(mixed)[0], None, message)
        if not percent.any() and ((counts % 1 == 0) & (counts < 2**53)).all():
            return counts.astype(np.int64)
    return counts


def warn_of_a_total(source: Source, counts: np.ndarray) -> None:
    """Where rows are pooled, a spreadsheet's row of totals would count without being seen."""
    if len(counts) > 2 and np.allclose(counts[:-1].sum(axis=0), counts[-1], rtol=1e-9, atol=0):
        _log.info(
            f"warning: {source.name}: the last row is the sum of the others, and is used too."
        )
