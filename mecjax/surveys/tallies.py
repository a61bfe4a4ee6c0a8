"""From a table to one histogram for each item and group: count first, and then interpret."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from mecjax.notes import counted, quoted
from mecjax.surveys.choosing import choose_items, read_items
from mecjax.surveys.columns import Columns, find_columns
from mecjax.surveys.counting import CountTable, RawCounts
from mecjax.surveys.groups import Groups, find_groups, one_group
from mecjax.surveys.items import NO_ANSWER, Item, OffTheScaleError
from mecjax.surveys.keys import Key, key_names
from mecjax.surveys.raw_answers import places_among, raw_answers
from mecjax.surveys.request import Request
from mecjax.surveys.weights import WeightReader
from mecjax.tables.cells import flat
from mecjax.tables.numbers import may_have_a_decimal_comma, settle_numbers
from mecjax.tables.source import Source

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_CELLS = 500_000_000

# Up to these sizes, all groups are scored on all points, which then share their powers.
_MOST_BINS_IN_FULL = 200
_MOST_CELLS_IN_FULL = 200_000

_MOST_PARTS_NAMED = 8

_ByItem = dict[str, pl.DataFrame]


class Tally(NamedTuple):
    """Masses as (groups, bins). `n` and `n_missing` count people, whatever they weigh.

    A slider has about as many points as answers, so its masses are `stored` as a sparse array.
    """

    stored: "np.ndarray | csr_array"
    n: np.ndarray
    n_missing: np.ndarray

    @property
    def masses(self) -> np.ndarray:
        """The masses of all groups."""
        return self.masses_of(slice(None))

    def masses_of(self, groups: np.ndarray | slice) -> np.ndarray:
        """Return the masses of these groups."""
        rows = self.stored[groups]
        if isinstance(rows, np.ndarray):
            return rows
        _check_size(*rows.shape)
        return rows.toarray()

    def people_of(self, groups: np.ndarray | slice) -> np.ndarray:
        """Return those masses, scaled to each group's count of people. Weights have any unit."""
        masses = self.masses_of(groups)
        totals = masses.sum(axis=1)
        people_per_mass = self.n[groups] / np.where(totals > 0, totals, 1)
        return masses * people_per_mass[:, None]

    def plus(self, other: "Tally") -> "Tally":
        """Count the answers of both together."""
        return Tally(self.stored + other.stored, self.n + other.n, self.n_missing + other.n_missing)


class Subgroups(NamedTuple):
    """How `between` cuts each group into parts. A *cell* is one part of one group.

    Attributes:
        group: Each cell's group.
        part: Each cell's number within its group, or -1 if `between` is blank there.
    """

    cells: Groups
    group: np.ndarray
    part: np.ndarray

    @property
    def most(self) -> int:
        """The most parts that a group has."""
        return int(self.part.max()) + 1

    def bins(self, cell: np.ndarray, bins: np.ndarray, width: int) -> np.ndarray:
        """Number the bins of all parts one after another, for answers in these cells."""
        is_counted = (bins != NO_ANSWER) & (self.part[cell] >= 0)
        return np.where(is_counted, self.part[cell] * width + bins, NO_ANSWER)


class Survey(NamedTuple):
    """A table's groups and items, and a tally for each item, or one for all if they are pooled.

    With `parts`, a tally has the bins of a group's parts side by side.
    """

    columns: Columns
    groups: Groups
    items: list[Item]
    tallies: list[Tally]
    parts: Subgroups | None


def tally_survey(source: Source, request: Request, count: CountTable) -> Survey:
    """Read only the columns that are named, and never hold all their rows."""
    choice = choose_items(source, request)
    find = partial(find_columns, source, request, list(choice.readings), choice.written_lists)
    columns = find()
    has_written_weights = not source.numeric.issuperset(columns.weights)
    if has_written_weights and _settle_the_decimal_mark(source, columns):
        columns = find()

    frames, answers = _counted(source, columns, count)
    needs_a_mark = not has_written_weights and any(map(_needs_a_decimal_mark, answers.values()))
    if needs_a_mark and _settle_the_decimal_mark(source, columns):
        columns = find()
        frames, answers = _counted(source, columns, count)
    groups, group_of_row = _groups(source, columns.keys, frames)
    parts = None
    if request.between is not None:
        groups, parts = _in_parts(source, groups, next(iter(frames.values())), group_of_row)
    try:
        items = read_items(source, answers, choice, request)
    except OffTheScaleError as error:
        raise _with_its_line(source, columns, error) from None

    tallies: list[Tally] = []
    has_odd_weights = False
    for item in items:
        frame = frames[item.name]
        bins = item.bins_of(frame.select(item.raw.columns))
        group, width = group_of_row[item.name], len(item.scale.positions)
        if parts is not None:
            has_a_part = parts.part[group] >= 0
            frame, cell = frame.filter(has_a_part), group[has_a_part]
            bins = parts.bins(cell, bins[has_a_part], width)
            group, width = parts.group[cell], width * parts.most
        has_odd_weights |= _has_odd_weights(frame.filter(bins != NO_ANSWER))
        sparse = parts is None and _is_a_slider(item, groups.size, request)
        of_item = tally(group, bins, frame, (groups.size, width), sparse=sparse)
        tallies.append(tallies.pop().plus(of_item) if request.pool and tallies else of_item)
    if has_odd_weights:
        _check_weights(source, columns, items)
    return Survey(columns, groups, items, tallies, parts)


def _in_parts(
    source: Source, cells: Groups, counts: pl.DataFrame, cell_of_row: dict[str, np.ndarray]
) -> tuple[Groups, Subgroups]:
    """Take the last column for `between`. `counts` are the first item's, and tell of the blanks."""
    groups, group = cells.without_the_last_column()
    column = cells.codes[:, -1]
    is_blank = column.is_null().to_numpy()
    if is_blank.all():
        raise source.error(f"column {column.name!r}, given to `between`, is blank in every row.")

    people = counts.get_column("people", default=counts["rows"]).to_numpy()
    cell = next(iter(cell_of_row.values()))
    _note_the_parts(source, cells.labels[:, -1].gather(cell), people)
    if left_out := people[is_blank[cell]].sum():
        source.note(f"left out {counted(left_out, 'respondent')} with a blank in {column.name!r}.")
    # A group's cells follow one another, and the blank one is the last.
    part = np.arange(cells.size) - group.searchsorted(group)
    return groups, Subgroups(cells, group, np.where(is_blank, -1, part))


def _note_the_parts(source: Source, labels: pl.Series, people: np.ndarray) -> None:
    """List the largest groups of `between`, as the table does not show them."""
    texts = flat(labels).cast(pl.String)
    rows = pl.DataFrame({"label": texts, "people": people}).drop_nulls()
    sizes = rows.group_by("label").sum()
    by_size = sizes.sort("people", "label", descending=[True, False])
    largest = by_size.head(_MOST_PARTS_NAMED)

    names = quoted(largest["label"].to_list())
    sized = (f"{name} ({n:,.0f})" for name, n in zip(names, largest["people"], strict=True))
    listed = ", ".join(sized)
    if smaller := len(sizes) - len(largest):
        listed += f" and {counted(smaller, 'smaller one')}"
    source.note(f"the groups of {labels.name!r} are {listed}.")


def _is_a_slider(item: Item, groups: int, request: Request) -> bool:
    """Say whether the groups are better scored each on its own points."""
    bins = len(item.scale.positions)
    needs_all_bins = any(
        named.measure.ordinal or named.measure.ranked for named in request.scorer.named
    )
    is_large = bins > _MOST_BINS_IN_FULL and groups * bins > _MOST_CELLS_IN_FULL
    return request.has_radius and is_large and not needs_all_bins


def _check_size(groups: int, bins: int) -> None:
    if groups * bins > MOST_CELLS:
        raise ValueError(
            f"{groups:,} groups × {bins:,} bins is above the limit of {MOST_CELLS:,}. "
            "Use fewer `by` columns, or cut the scale into fewer `bins`."
        )


def tally(
    group: np.ndarray,
    bins: np.ndarray,
    sums: pl.DataFrame,
    shape: tuple[int, int],
    *,
    sparse: bool = False,
) -> Tally:
    """Add up counted rows. Each has a group, a bin or `NO_ANSWER`, and a row of `sums`."""
    groups, width = shape
    # A sum has no column of its own where it would only repeat the count of rows or of people.
    people = sums["people"] if "people" in sums.columns else sums["rows"]
    weighed_people = sums.get_column("weighed_people", default=people)
    mass = sums.get_column("mass", default=people)

    answered = bins != NO_ANSWER
    amounts = mass.to_numpy()[answered].astype(float, copy=False)
    if sparse:
        from scipy.sparse import csr_array  # it is slow to load

        masses = csr_array((amounts, (group[answered], bins[answered])), shape)
    else:
        _check_size(groups, width)
        cells = group[answered] * width + bins[answered]
        masses = np.bincount(cells, amounts, groups * width).astype(float, copy=False)
    n = np.bincount(group[answered], weighed_people.to_numpy()[answered], groups)
    everyone = np.bincount(group, people.to_numpy(), groups)
    return Tally(masses.reshape(shape), n.astype(np.int64), (everyone - n).astype(np.int64))


def _counted(source: Source, columns: Columns, count: CountTable) -> tuple[_ByItem, _ByItem]:
    """Return each item's counts by group and raw answer, and those by raw answer alone."""
    counts = count(source, columns)
    _tell_of_rows(source, columns, counts)
    frames = {item: pl.concat(parts) for item, parts in counts.parts.items()}
    return frames, {item: _distinct_answers(frame) for item, frame in frames.items()}


def _settle_the_decimal_mark(source: Source, columns: Columns) -> bool:
    """Take a pass over all cells that are read as numbers, unless the user has named the mark.

    Say whether some part's cells are now spelled otherwise, so that what was read is out of date.
    """
    if source.decimal is None:
        names = [name for name in (*columns.items, *columns.weights) if name in source.names.own]
        settle_numbers(source, columns.kept_batches(source), names)
    return any(part.respelled for part in source.parts)


def _needs_a_decimal_mark(answers: pl.DataFrame) -> bool:
    cells = answers["answer"]
    return cells.dtype in (pl.String, pl.Enum) and may_have_a_decimal_comma(cells.cast(pl.String))


def _tell_of_rows(source: Source, columns: Columns, counts: RawCounts) -> None:
    if counts.rows == 0:
        raise source.error("there are no respondents below the header. Check the file.")
    if counts.kept_rows == 0:
        raise source.error("no row meets all conditions of `where`. Drop one.")
    if columns.conditions:
        source.note(f"`where` keeps {counts.kept_rows:,} of {counted(counts.rows, 'row')}.")


def _groups(
    source: Source, keys: list[Key], frames: dict[str, pl.DataFrame]
) -> tuple[Groups, dict[str, np.ndarray]]:
    """Return the groups, and for each item the group of each of its counted rows."""
    if not keys:
        return one_group(), {item: np.zeros(len(frame), np.int64) for item, frame in frames.items()}
    cells = pl.concat(frame.select(key_names(keys)) for frame in frames.values())
    groups, of_row = find_groups(source, keys, cells)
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
            by_answer = columns.one_answer_a_row(source, batch, item.name)
            answers = item.bins_of(raw_answers(source, by_answer, item.name)) != NO_ANSWER
            answered |= np.isin(batch.numbers, np.asarray(by_answer.numbers)[answers])
        reader.check(batch, answered)
    reader.tell_of_blanks()
