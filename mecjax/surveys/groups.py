"""Which respondents belong together."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.notes import warn
from mecjax.scoring.distinct import combined_ranks
from mecjax.surveys.keys import Key, comparable, raw_keys
from mecjax.surveys.non_groups import without_non_answers
from mecjax.surveys.raw_answers import places_among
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
        keys: What `raw` is made of. That may be more than the labels show.
    """

    labels: pl.DataFrame
    codes: pl.DataFrame
    raw: pl.DataFrame
    of_raw: np.ndarray
    keys: list[Key]

    @property
    def size(self) -> int:
        """The count of groups."""
        return len(self.labels) if self.labels.width else 1

    def of_rows(self, source: Source, batch: Batch) -> np.ndarray:
        """Return each row's group, or -1 if it is in none."""
        if not self.labels.width:
            return np.zeros(len(batch.frame), np.int64)
        places = places_among(raw_keys(source, batch, self.keys), self.raw)
        return np.where(places >= 0, self.of_raw[places], -1)

    def without_the_last_column(self) -> tuple["Groups", np.ndarray]:
        """Return the groups of the other columns, and which of them each of these lies in."""
        outer_labels, outer_codes = self.labels[:, :-1], self.codes[:, :-1]
        if self.labels.width == 1:
            return one_group(), np.zeros(self.size, np.int64)
        is_first = np.arange(self.size) == 0
        for series in outer_codes:
            is_first |= series.ne_missing(series.shift(1)).to_numpy()
        parent = is_first.cumsum() - 1
        labels, codes = outer_labels.filter(is_first), outer_codes.filter(is_first)
        return Groups(labels, codes, self.raw, parent[self.of_raw], self.keys), parent


def find_groups(source: Source, keys: list[Key], cells: pl.DataFrame) -> tuple[Groups, np.ndarray]:
    """Find the groups among some `raw_keys`. Return them, and the group of each row."""
    raw, raw_of_row = _distinct(cells)
    tidy = pl.DataFrame(
        without_non_answers(source, key, _tidied(series).alias(key.name))
        for key, series in zip(keys, raw, strict=True)
    )
    group_of_raw = combined_ranks(*map(_ranks_with_blanks_last, tidy))

    # Any one of a group's rows can stand for it.
    one_of_each = np.empty(group_of_raw.max() + 1, np.int64)
    one_of_each[group_of_raw] = np.arange(len(raw))
    codes = tidy[one_of_each]

    labels = pl.DataFrame(
        series if key.period else _labelled(series, source.labels.get(key.column))
        for key, series in zip(keys, codes, strict=True)
    )
    for series in labels:
        if series.dtype == pl.String:
            distinct = series if len(keys) == 1 else series.unique(maintain_order=True)
            _warn_of_twins(distinct)
    return Groups(labels, codes, raw, group_of_raw, keys), group_of_raw[raw_of_row]


def names_of(labels: pl.DataFrame) -> list[str]:
    """Spell each row of labels as one text."""
    return [joined(row, ", ", blank="(blank)") for row in labels.rows()]


def joined(labels: Iterable[object], separator: str, blank: str) -> str:
    """Spell labels as one text, with this word for a blank."""
    return separator.join(blank if label is None else str(label) for label in labels)


def _tidied(series: pl.Series) -> pl.Series:
    """Strip outer spaces, and make a null of an empty text or a NaN."""
    if series.dtype == pl.String:
        return series.str.strip_chars().replace("", None)
    if series.dtype.is_float():
        return series.fill_nan(None)
    return series


def label_ranks(series: pl.Series) -> np.ndarray:
    """Return dense ranks from 1, with 0 for a blank. Text that is all numbers sorts as numbers."""
    sortable = series.cast(pl.UInt8) if series.dtype == pl.Boolean else series.to_physical()
    ranks = _dense_ranks(sortable)
    if series.dtype != pl.String:
        return ranks
    numbers = series.cast(pl.Float64, strict=False)
    if numbers.null_count() > series.null_count():
        return ranks
    # The text breaks ties, so that 7 and 007 stay apart.
    from_zero = combined_ranks(label_ranks(numbers), ranks)
    return from_zero if series.has_nulls() else from_zero + 1


def _ranks_with_blanks_last(series: pl.Series) -> np.ndarray:
    ranks = label_ranks(series)
    return np.where(ranks == 0, len(ranks) + 1, ranks)


def _dense_ranks(series: pl.Series) -> np.ndarray:
    """Rank from 1, with 0 for a null. On text, Polars' own `rank` takes twice the CPU time."""
    sorting = pl.arg_sort_by("key", multithreaded=False)
    order = series.to_frame("key").select(sorting).to_series()
    ordered = series.gather(order)
    starts_a_rank = ordered.ne_missing(ordered.shift(1))
    ranks = np.empty(len(series), np.int64)
    ranks[order.to_numpy()] = starts_a_rank.cum_sum().to_numpy()
    return ranks


def design_ranks(source: Source, series: pl.Series) -> np.ndarray:
    """Rank strata or units from 1, with 0 for a blank.

    Here a text such as NA is a blank too. Among groups it is not, as it may be Namibia.
    """
    series = _tidied(comparable(source, series))
    if series.dtype == pl.String:
        series = series.set(is_blank(series), None)
    return label_ranks(series)


def _distinct(keys: pl.DataFrame) -> tuple[pl.DataFrame, np.ndarray]:
    """Return the distinct rows in the order in which they appear, and each row's index there."""
    first_of_its_kind = pl.col("row").first().over(keys.columns)
    first_alike = keys.with_row_index("row").select(first_of_its_kind).to_series().to_numpy()
    is_first = first_alike == np.arange(len(keys))
    index_among_firsts = is_first.cumsum() - 1
    return keys.filter(is_first), index_among_firsts[first_alike]


def one_group() -> Groups:
    """Return the group that holds everyone."""
    return Groups(pl.DataFrame(), pl.DataFrame(), pl.DataFrame(), np.empty(0, np.int64), [])


def _warn_of_twins(labels: pl.Series) -> None:
    """Warn of two labels that look alike. A slip of the keyboard makes a group of its own."""
    is_ascii = (labels.str.len_bytes() == labels.str.len_chars()).all()
    loose = labels if is_ascii else labels.str.normalize("NFKC")
    loose = loose.str.to_lowercase().str.strip_chars_end(".")
    loose = loose.str.replace_many([" ", "’", "ß"], ["", "'", "ss"])
    if loose.str.contains_any([".", ","]).any():  # 2018.0 is 2018, and 0.50 is 0.5
        loose = loose.str.replace(r"^(-?\d+)(?:[.,]0+|(\.\d*[1-9])0+)$", "${1}${2}")
    if loose.hash().n_unique() == len(loose):  # a quick test, which most tables pass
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
