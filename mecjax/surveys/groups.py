"""Which respondents belong together."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.notes import warn
from mecjax.scoring.distinct import combined_ranks
from mecjax.surveys.raw_answers import places_among
from mecjax.tables.answers import answer_of, key
from mecjax.tables.cells import ordinary
from mecjax.tables.names import listing
from mecjax.tables.numbers import is_blank
from mecjax.tables.source import Batch, Source


class Groups(NamedTuple):
    """The groups, in the order of their values and with blanks last.

    Attributes:
        labels: A row for each group, with value labels in place of codes. Without `by` there is
            one group, and no column.
        codes: The same, with the codes.
        raw: The distinct `raw_keys`. Several may be one group, as outer spaces don't count.
        of_raw: The group of each of those.
    """

    labels: pl.DataFrame
    codes: pl.DataFrame
    raw: pl.DataFrame
    of_raw: np.ndarray

    @property
    def size(self) -> int:
        return len(self.labels) if self.labels.width else 1

    def names(self, which: np.ndarray | slice = slice(None)) -> list[str]:
        """Spell these groups, each as one text."""
        if not self.labels.width:
            return ["all"] * len(np.zeros(1)[which])
        rows = self.labels[which].rows()
        return [", ".join("(blank)" if v is None else str(v) for v in row) for row in rows]

    def of_rows(self, source: Source, batch: Batch) -> np.ndarray:
        """Return each row's group, or -1 if it is in none."""
        if not self.labels.width:
            return np.zeros(len(batch.frame), np.int64)
        places = places_among(raw_keys(source, batch, self.labels.columns), self.raw)
        return np.where(places >= 0, self.of_raw[places], -1)


def key_names(by: list[str]) -> list[str]:
    """Return names for the `by` columns that cannot clash, or pass for a pattern."""
    return [f"key {index}" for index in range(len(by))]


def raw_keys(source: Source, batch: Batch, by: list[str]) -> pl.DataFrame:
    """Return the cells that name each row's group, under the `key_names`."""
    columns = (_comparable(source, batch.frame[name]) for name in by)
    return pl.DataFrame(dict(zip(key_names(by), columns, strict=True)))


def _comparable(source: Source, series: pl.Series) -> pl.Series:
    if series.dtype.is_nested():
        message = f"column {series.name!r} holds {series.dtype}, which cannot name groups."
        raise source.error(message)
    series = ordinary(series)
    return series.cast(pl.String) if series.dtype in (pl.Categorical, pl.Null) else series


def _tidied(series: pl.Series) -> pl.Series:
    if series.dtype == pl.String:
        return series.str.strip_chars().replace("", None)
    return series.fill_nan(None) if series.dtype.is_float() else series


def _ranks(series: pl.Series) -> np.ndarray:
    """Return dense ranks from 1, with 0 for a blank. Text that is all numbers sorts as numbers."""
    sortable = series.cast(pl.UInt8) if series.dtype == pl.Boolean else series.to_physical()
    ranks = _dense_ranks(sortable)
    if series.dtype != pl.String:
        return ranks
    numbers = series.cast(pl.Float64, strict=False)
    if numbers.null_count() > series.null_count():
        return ranks
    # 7 and 007 stay apart.
    return combined_ranks(_ranks(numbers), ranks) + (0 if series.has_nulls() else 1)


def _dense_ranks(series: pl.Series) -> np.ndarray:
    """Rank from 1, with 0 for a null. On text, Polars' own `rank` takes twice the CPU time."""
    order = series.to_frame("key").select(pl.arg_sort_by("key", multithreaded=False)).to_series()
    ordered = series.gather(order)
    starts_a_rank = ordered.ne_missing(ordered.shift(1))
    ranks = np.empty(len(series), np.int64)
    ranks[order.to_numpy()] = starts_a_rank.cum_sum().to_numpy()
    return ranks


def design_ranks(source: Source, series: pl.Series) -> np.ndarray:
    """Rank strata or units from 1, with 0 for a blank. Among groups, NA may be Namibia."""
    series = _tidied(_comparable(source, series))
    if series.dtype == pl.String:
        series = series.set(is_blank(series), None)
    return _ranks(series)


def find_groups(source: Source, by: list[str], keys: pl.DataFrame) -> tuple[Groups, np.ndarray]:
    """Return the groups among these `raw_keys`, of which there is at least one, and each row's."""
    numbered = keys.with_row_index("row")
    first_alike = numbered.select(pl.col("row").first().over(keys.columns)).to_series().to_numpy()
    is_first = first_alike == np.arange(len(keys))
    raw = keys.filter(is_first)

    tidy = pl.DataFrame({name: _tidied(series) for name, series in zip(by, raw, strict=True)})
    blanks_last = (np.where(rank == 0, len(rank) + 1, rank) for rank in map(_ranks, tidy))
    of_raw = combined_ranks(*blanks_last)
    one_of_each = np.empty(of_raw.max() + 1, np.int64)
    one_of_each[of_raw] = np.arange(len(raw))

    codes = tidy[one_of_each]
    labels = pl.DataFrame([_labelled(series, source.labels.get(series.name)) for series in codes])
    for series in labels:
        if series.dtype == pl.String:
            _warn_of_twins(series if len(by) == 1 else series.unique(maintain_order=True))
    raw_of_row = (is_first.cumsum() - 1)[first_alike]
    return Groups(labels, codes, raw, of_raw), of_raw[raw_of_row]


def one_group() -> Groups:
    """Return the group that holds everyone."""
    return Groups(pl.DataFrame(), pl.DataFrame(), pl.DataFrame(), np.empty(0, np.int64))


def _warn_of_twins(labels: pl.Series) -> None:
    """Warn of two labels that look alike. A slip of the keyboard makes a group of its own."""
    is_ascii = (labels.str.len_bytes() == labels.str.len_chars()).all()
    loose = labels if is_ascii else labels.str.normalize("NFKC")
    loose = loose.str.to_lowercase().str.strip_chars_end(".")
    loose = loose.str.replace_many([" ", "’", "ß"], ["", "'", "ss"])
    if loose.hash().n_unique() == len(loose):
        return
    repeated = loose.filter(loose.is_duplicated())
    if len(repeated):
        one, other = labels.filter(loose == repeated[0])[:2]
        warn(f"{labels.name}: {one!r} and {other!r} look alike, but are two groups.")


def _labelled(codes: pl.Series, labels: dict[float | str, str] | None) -> pl.Series:
    """Put value labels in place of codes. Codes that share a label stay apart."""
    if not labels or not any(code in labels for code in codes):
        return codes
    uses = Counter(labels.values())
    texts = {code: text if uses[text] == 1 else f"{text} ({code})" for code, text in labels.items()}
    shown = [None if code is None else texts.get(code, str(code)) for code in codes]
    return pl.Series(codes.name, shown, pl.String)


def find_baseline(source: Source, groups: Groups, wanted: object) -> int:
    """Find the group that the user means: by labels or codes, one a column, with commas between."""
    if not groups.labels.width:
        raise ValueError("`baseline` names one of the groups, so it needs `by`")

    def spelled(values: Iterable[object], spell: Callable[[str], str]) -> list[str]:
        text = ",".join("" if value is None else str(value) for value in values)
        return [spell(piece) for piece in text.split(",")]

    given = wanted if isinstance(wanted, list | tuple) else [wanted]
    ways = (groups.labels, str.strip), (groups.labels, _loosely), (groups.codes, _loosely)
    for table, spell in ways:
        sought = spelled(given, spell)
        found = [i for i, row in enumerate(table.iter_rows()) if spelled(row, spell) == sought]
        if len(found) == 1:
            return found[0]
    raise source.error(
        f"`baseline` {wanted!r} names no one group. The groups are {listing(groups.names())}."
    )


def _loosely(text: str) -> str:
    answer = answer_of(text)
    return key(text) if answer.label is not None else str(answer.code)
