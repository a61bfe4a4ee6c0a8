"""Which columns of a table are the bins, and where they lie."""

import shlex
from collections.abc import Collection
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from mecjax.histograms.families import (
    Family,
    are_opposites,
    families,
    looks_like_a_bin,
    own_numbers,
)
from mecjax.histograms.word_order import suggested_order
from mecjax.notes import argument, counted, listing
from mecjax.tables.cells import flat
from mecjax.tables.lists import as_lists
from mecjax.tables.numbers import parse
from mecjax.tables.senses import Sense, is_non_answer, sense_of
from mecjax.tables.source import Source
from mecjax.tables.summaries import is_summary

_MOST_PROBED = 200
_ROWS_PROBED = 1000

# Single ratings lie within this range, and it takes this many cells to tell them from counts.
_LARGEST_RATING = 10
_FEWEST_CELLS_OF_RATINGS = 30
_FEWEST_ROWS_OF_RATINGS = 5

# Small counts thin out towards their largest, and ratings pile up under the end of their scale.
_LEAST_SHARE_OF_THE_TOP_RATING = 0.05


class Bins(NamedTuple):
    """The columns, their positions in the scale's own units, and how much of that the user gave.

    If `ragged`, blank cells at the end of a row mean a shorter scale. If `listed`, there is one
    column, and each of its cells is a list of counts.
    """

    columns: list[str]
    positions: np.ndarray
    given: Literal["nothing", "columns", "positions", "both"] = "both"
    ragged: bool = False
    listed: bool = False

    @property
    def guessed(self) -> bool:
        return self.given in ("nothing", "positions")


def find_bins(
    source: Source,
    named: list[str],
    positions: list[float] | None,
    *,
    ragged: bool = False,
    others: Collection[str] = (),
) -> Bins:
    """Find the columns named, or else those whose headers form a scale. `others` are no bins."""
    if named:
        columns = source.find_all(named, "columns")
        if len(columns) == 1 and (length := _longest_list(source, columns[0])):
            bins = Bins(columns, np.arange(1.0, length + 1), "columns", ragged, listed=True)
            return bins if positions is None else _placed(source, bins, positions)
        numbers = own_numbers(_headers(source, columns)) if source.has_header else None
    else:
        columns, numbers = guess_bins(source, others)
        source.note(f"taking {listing(columns, 101)} as the bins.")
    source.short_rows = ragged and source.columns[-len(columns) :] == columns
    if not named and source.unit != "column":
        _warn_of_single_ratings(source, columns)
    places = np.arange(1.0, len(columns) + 1) if numbers is None else np.array(numbers)
    bins = Bins(columns, places, "columns" if named else "nothing", ragged)
    if positions is not None:
        return _placed(source, bins, positions)

    if numbers is None:
        _warn_of_shuffled_words(source, columns)
    if named:
        _tell_of_places(source, places, by_pattern=any("*" in text for text in named))
    return bins


def _longest_list(source: Source, column: str) -> int:
    """Return the most entries that a cell of this column holds, or 0 if it holds no lists."""
    if column in source.numeric:
        return 0
    longest = 0
    for batch in source.batches([column]):
        lists = as_lists(batch.frame[column])
        if lists is not None:
            lengths = lists.list.len().fill_null(0).to_numpy()
            longest = max(longest, int(lengths.max(initial=0)))
    return longest


def _placed(source: Source, bins: Bins, positions: list[float]) -> Bins:
    """Put the bins at the user's positions."""
    count = len(bins.positions)
    if len(positions) != count:
        what = f"lists of {counted(count, 'count')}" if bins.listed else counted(count, "column")
        given = counted(len(positions), "number")
        raise source.error(f"`positions` gives {given} for {what}. Give one each.")
    return bins._replace(
        positions=np.array(positions), given="positions" if bins.guessed else "both"
    )


def _tell_of_places(source: Source, places: np.ndarray, *, by_pattern: bool) -> None:
    """Say where named bins lie, unless they plainly count up. A shuffled order may be meant."""
    steps = np.diff(places)
    if (steps == 1).all():
        return
    shown = ", ".join(f"{place:g}" for place in places[:20])
    if len(places) > 20:
        shown += ", ..."
    if by_pattern or (steps > 0).all() or (steps < 0).all():
        source.note(f"the bins lie at their headers' numbers, {shown}; `positions` changes that.")
        return
    in_order = ",".join(map(str, range(1, len(places) + 1))) if len(places) <= 20 else "1,2,3,..."
    source.warn(
        f"the bins lie at their headers' numbers, {shown}, and not in the order of `columns`. "
        f"If that order is the scale's, add {argument('positions', in_order)}."
    )


def _warn_of_shuffled_words(source: Source, columns: list[str]) -> None:
    if order := suggested_order(columns):
        pasted = argument("columns", ",".join(order.labels))
        source.warn(
            "the bins are taken in the order given, which may be the alphabet's. Their words "
            f"suggest {pasted}{order.remark}. To keep the order, give `positions`."
        )


def _warn_of_single_ratings(source: Source, columns: list[str]) -> None:
    """Warn if numbered columns seem to be raters or questions, whose cells are no counts."""
    if len(columns) > _MOST_PROBED:
        return
    table = source.parts[0] if source.parts else source
    head = next(table.batches(columns)).frame.head(_ROWS_PROBED)
    texts = [flat(series).cast(pl.String) for series in head]
    cells = np.column_stack([parse(text, ".").to_numpy() for text in texts])
    if not _are_single_ratings(cells):
        return
    scale = f"{np.nanmin(cells):g}..{np.nanmax(cells):g}"
    options = [argument("items", f"{columns[0]}..{columns[-1]}"), "`pool`"]
    options += [argument("by", name) for name in source.columns if name not in columns][:1]
    options += [argument("scale", scale)]
    source.warn(
        f"the cells of {listing(columns, 3)} all lie in {scale}, and the rows have uneven totals. "
        f"If each cell is one rating, use: mecjax survey {shlex.quote(source.name)} "
        f"{' '.join(options)}. If they are counts of people, name them with `columns`."
    )


def _are_single_ratings(cells: np.ndarray) -> bool:
    """Say whether (rows, columns) of numbers, with NaN for a blank, look like ratings."""
    values = cells[~np.isnan(cells)]
    if len(values) < _FEWEST_CELLS_OF_RATINGS or len(cells) < _FEWEST_ROWS_OF_RATINGS:
        return False
    if (2 * values % 1).any() or abs(values).max() > _LARGEST_RATING:
        return False
    _, rows_by_total = np.unique(np.nansum(cells, axis=1), return_counts=True)
    have_one_total = rows_by_total.max() > 0.8 * len(cells)
    pile_up = (values == values.max()).mean() >= _LEAST_SHARE_OF_THE_TOP_RATING
    # So many small counts would hardly be without a 0.
    return not have_one_total and (pile_up or values.all())


def _headers(source: Source, columns: list[str]) -> dict[str, str]:
    """Return each column's header as the file has it, without a number that tells twins apart."""
    headers = {}
    for name in columns:
        original = next(iter(source.aliases.get(name, [])), name)
        headers[name] = original if name.startswith(f"{original} (") else name
    return headers


def guess_bins(
    source: Source, others: Collection[str] = ()
) -> tuple[list[str], list[float] | None]:
    """Guess the columns and their numbers.

    The guess explains all that looks like a bin, or stops.
    """
    headers = _headers(source, [name for name in source.columns if name not in others])
    found = families(headers)
    scales = [family for family in found if not family.flaw]
    if len(scales) > 1:
        candidates = "; or ".join(listing(scale.columns) for scale in scales[:10])
        raise source.error(
            f"the bins could be {candidates}. Name them with `columns`. If each column is a "
            "rater, use mecjax survey with `pool`."
        )
    if scales:
        _check_neighbours(source, headers, scales[0])
        if scales[0].non_answers:
            source.note(f"{listing(scales[0].non_answers)}: no answer, and so no bin.")
        return scales[0].columns, [member.number for member in scales[0].members]
    if source.unit == "column" and not any(len(family.members) > 2 for family in found):
        return _answers_in_order(source), None
    cause = "the headers form no scale such as 1, 2, 3 or r1, r2, r3"
    if found and len(found[0].members) > 2:
        cause = f"the headers {listing(found[0].columns)} {found[0].flaw}"
    candidates = listing(_holding_numbers(source, list(headers)) or source.columns)
    remedy = "Name the bins, in order, with `columns`"
    if source.unit != "column":
        remedy += ", or use `transpose` if the answers run down the rows"
        remedy += ". If each column is a rater, use mecjax survey with `pool`"
    raise source.error(f"{cause}. The candidates are {candidates}. {remedy}.")


def _check_neighbours(source: Source, headers: dict[str, str], scale: Family) -> None:
    """Refuse or warn if a column among or beside the bins may be a bin too."""
    names = list(headers)
    bins = set(scale.columns)
    places = [place for place, name in enumerate(names) if name in bins]
    stretch = names[max(places[0] - 1, 0) : places[-1] + 2]
    neighbours = [name for name in stretch if name not in bins and name not in scale.non_answers]
    unexplained = [name for name in neighbours if not (is_summary(name) or is_non_answer(name))]

    suspects = [name for name in neighbours if looks_like_a_bin(headers[name], scale)]
    are_bare_numbers = not scale.members[0].stem
    # In "No trust, 1, 2, 3, Complete trust", the poles have words in place of their numbers.
    flank_the_bins = unexplained == [stretch[0], stretch[-1]]
    if are_bare_numbers and flank_the_bins and are_opposites(*unexplained):
        suspects = unexplained
    suspects = _holding_numbers(source, suspects)
    if suspects:
        raise source.error(
            f"{listing(scale.columns)} look like bins, and so does {listing(suspects)} beside "
            "them. Name the bins, in order, with `columns`."
        )

    if not are_bare_numbers:
        return
    with_numbers = _holding_numbers(source, [name for name in unexplained if name != names[0]])
    if with_numbers:
        source.warn(
            f"{listing(with_numbers)}, beside the bins, holds numbers too. "
            "If it is a bin, name them all with `columns`."
        )


def _answers_in_order(source: Source) -> list[str]:
    """List the rows of a crosstab that are answers."""
    rows = source.columns[1:]
    answers = [name for name in rows if not (is_summary(name) or is_non_answer(name))]
    # The scale is in doubt if another row lies among the answers, or if an end is no pole.
    within = rows[rows.index(answers[0]) : rows.index(answers[-1])] if answers else []
    odd = [name for name in within if name not in answers]
    odd += [name for name in answers[:1] + answers[-1:] if sense_of(name) is Sense.ASIDE]
    if odd or len(answers) < 2:
        raise source.error(
            f"it is not plain where {listing(odd or rows)} lies on the scale {listing(rows)}. "
            "Name the rows that are bins, in order, with `columns`."
        )
    if left_out := [name for name in rows if name not in answers]:
        source.note(f"{listing(left_out)}: no answer, and so no bin.")
    return answers


def _holding_numbers(source: Source, names: list[str]) -> list[str]:
    """Keep the columns that hold numbers, as far as their first rows show."""
    names = names[:_MOST_PROBED]
    untyped = [name for name in names if name not in source.numeric]
    head = next(source.batches(untyped)).frame.head(100) if untyped else pl.DataFrame()

    def holds(series: pl.Series) -> bool:
        if series.dtype != pl.String:
            return series.dtype.is_numeric()
        return any(parse(series, mark).count() > series.count() / 2 for mark in ".,")

    return [name for name in names if name in source.numeric or holds(head[name])]
