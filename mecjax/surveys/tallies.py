"""From a table to one histogram for each item and group: count first, and then interpret."""

from typing import NamedTuple

import numpy as np
import polars as pl

from mecjax.notes import counted
from mecjax.surveys.choosing import choose_items, read_items
from mecjax.surveys.columns import Columns, find_columns
from mecjax.surveys.counting import Counter, Counts
from mecjax.surveys.groups import Groups, find_groups, key_names, one_group
from mecjax.surveys.items import NO_ANSWER, Item, OffTheScaleError
from mecjax.surveys.raw_answers import places_among, raw_answers
from mecjax.surveys.request import Request
from mecjax.surveys.weights import WeightReader
from mecjax.tables.numbers import may_have_a_decimal_comma, settle_numbers
from mecjax.tables.source import Source

MOST_CELLS = 500_000_000


class Tally(NamedTuple):
    """Masses as (groups, bins). `n` and `n_missing` count people, whatever they weigh."""

    masses: np.ndarray
    n: np.ndarray
    n_missing: np.ndarray

    def plus(self, other: "Tally") -> "Tally":
        """Count the answers of both together."""
        return Tally(self.masses + other.masses, self.n + other.n, self.n_missing + other.n_missing)


class Survey(NamedTuple):
    """A table's groups and items, and a tally for each item, or one for all if they are pooled."""

    columns: Columns
    groups: Groups
    items: list[Item]
    tallies: list[Tally]


def tally_survey(source: Source, request: Request, count: Counter) -> Survey:
    """Read only the columns that are named, and never hold all their rows."""
    choice = choose_items(source, request)
    columns = find_columns(source, request, list(choice.readings), choice.written_lists)
    has_written_weights = not source.numeric.issuperset(columns.weights)
    if has_written_weights:
        _settle_the_decimal_mark(source, columns)

    counts = count(source, columns)
    _tell_of_rows(source, columns, counts)
    frames = {item: pl.concat(parts) for item, parts in counts.parts.items()}
    groups, group_of_row = _groups(source, columns.by, frames)
    answers = {item: _distinct_answers(frame) for item, frame in frames.items()}
    if not has_written_weights and any(map(_needs_a_decimal_mark, answers.values())):
        _settle_the_decimal_mark(source, columns)
    try:
        items = read_items(source, answers, choice, request)
    except OffTheScaleError as error:
        raise _with_its_line(source, columns, error) from None

    tallies: list[Tally] = []
    has_odd_weights = False
    for item in items:
        frame = frames[item.name]
        bins = item.bins_of(frame.select(item.raw.columns))
        has_odd_weights |= _has_odd_weights(frame.filter(bins != NO_ANSWER))
        shape = groups.size, len(item.scale.positions)
        own = tally(group_of_row[item.name], bins, frame, shape)
        tallies.append(tallies.pop().plus(own) if request.pool and tallies else own)
    if has_odd_weights:
        _check_weights(source, columns, items)
    return Survey(columns, groups, items, tallies)


def tally(group: np.ndarray, bins: np.ndarray, sums: pl.DataFrame, shape: tuple[int, int]) -> Tally:
    """Add up counted rows. Each has a group, a bin or `NO_ANSWER`, and a row of `sums`."""
    groups, width = shape
    if groups * width > MOST_CELLS:
        raise ValueError(
            f"{groups:,} groups × {width:,} bins is above the limit of {MOST_CELLS:,}. "
            "Use fewer `by` columns, or cut the scale into fewer `bins`."
        )
    # A sum has no column of its own where it would only repeat the count of rows or of people.
    people = sums["people"] if "people" in sums.columns else sums["rows"]
    weighed_people = sums.get_column("weighed_people", default=people)
    mass = sums.get_column("mass", default=people)

    answered = bins != NO_ANSWER
    cells = group[answered] * width + bins[answered]
    masses = np.bincount(cells, mass.to_numpy()[answered], groups * width)
    n = np.bincount(group[answered], weighed_people.to_numpy()[answered], groups)
    everyone = np.bincount(group, people.to_numpy(), groups)
    return Tally(
        masses=masses.astype(float, copy=False).reshape(shape),
        n=n.astype(np.int64),
        n_missing=(everyone - n).astype(np.int64),
    )


def _settle_the_decimal_mark(source: Source, columns: Columns) -> None:
    """Take a pass over all cells that are read as numbers, unless the user has named the mark."""
    if source.decimal is None:
        names = [name for name in (*columns.items, *columns.weights) if name in source.names.own]
        settle_numbers(source, columns.kept_batches(source), names)


def _needs_a_decimal_mark(answers: pl.DataFrame) -> bool:
    cells = answers["answer"]
    return cells.dtype in (pl.String, pl.Enum) and may_have_a_decimal_comma(cells.cast(pl.String))


def _tell_of_rows(source: Source, columns: Columns, counts: Counts) -> None:
    if counts.rows == 0:
        raise source.error("there are no respondents below the header. Check the file.")
    if counts.kept_rows == 0:
        raise source.error("no row meets all conditions of `where`. Drop one.")
    if columns.conditions:
        source.note(f"`where` keeps {counts.kept_rows:,} of {counted(counts.rows, 'row')}.")


def _groups(
    source: Source, by: list[str], frames: dict[str, pl.DataFrame]
) -> tuple[Groups, dict[str, np.ndarray]]:
    """Return the groups, and for each item the group of each of its counted rows."""
    if not by:
        return one_group(), {item: np.zeros(len(frame), np.int64) for item, frame in frames.items()}
    keys = pl.concat(frame.select(key_names(by)) for frame in frames.values())
    groups, of_row = find_groups(source, by, keys)
    ends = np.cumsum([len(frame) for frame in frames.values()])
    for_each_item = np.split(of_row, ends[:-1])
    return groups, dict(zip(frames, for_each_item, strict=True))


def _distinct_answers(frame: pl.DataFrame) -> pl.DataFrame:
    raw = [name for name in ("answer", "number") if name in frame.columns]
    return frame.group_by(raw).agg(pl.col("rows").sum()).sort(raw)


def _with_its_line(source: Source, columns: Columns, error: OffTheScaleError) -> ValueError:
    """Find the first row that is off the scale, by a second pass."""
    for kept in columns.kept_batches(source):
        batch = columns.one_answer_a_row(source, kept, error.item)
        off = places_among(raw_answers(source, batch, error.item), error.raw) >= 0
        if off.any():
            return source.error_at(batch, int(off.argmax()), error.item, str(error))
    return source.error(f"column {error.item!r}: {error}")


def _has_odd_weights(answered: pl.DataFrame) -> bool:
    """Say whether any of these counted answers had a blank or a bad weight."""
    if "mass" not in answered.columns:
        return False
    blank = answered["weighed_people"] < answered["people"]
    return bool((blank | answered["mass"].is_nan()).any())


def _check_weights(source: Source, columns: Columns, items: list[Item]) -> None:
    """Find the lines of the answers whose weights are blank or bad, by a second pass."""
    reader = WeightReader(source, columns.weight, columns.count)
    for batch in columns.kept_batches(source):
        answered = np.zeros(len(batch.frame), bool)
        for item in items:
            own = columns.one_answer_a_row(source, batch, item.name)
            answers = item.bins_of(raw_answers(source, own, item.name)) != NO_ANSWER
            answered |= np.isin(batch.numbers, np.asarray(own.numbers)[answers])
        reader.check(batch, answered)
    reader.tell_of_blanks()
