"""Where the bins of a data frame lie, by its headers."""

import re
from typing import TypeVar

import numpy as np

from mecjax.histograms.degrees import wording_of
from mecjax.histograms.families import (
    Family,
    are_opposites,
    families,
    looks_like_a_bin,
    own_numbers,
)
from mecjax.histograms.word_order import suggested_order
from mecjax.notes import listing, note, warn
from mecjax.scoring.units import on_unit_interval
from mecjax.tables.senses import is_non_answer
from mecjax.tables.summaries import is_summary

Masses = TypeVar("Masses")

# What Polars calls the columns of an array.
_DEFAULT_HEADER = re.compile(r"column_\d+")

# A last number that lies this many usual steps away is likely a code for "no answer", such as 99.
_STEPS_TO_A_STRAY_END = 3

# What Polars and pandas call the column beside the answers, once they have counted them.
_TALLIES = {"count", "counts", "proportion", "len", "size"}

# Two runs of this many numbered columns are two questions. Shorter ones may be grades, as A1 is.
_FEWEST_BINS_OF_A_QUESTION = 4


def placed_by_headers(masses: Masses, positions: object) -> tuple[Masses, object]:
    """Return the masses and positions to score.

    They are as given, unless there are no positions and the masses are a frame whose headers are
    one numbered scale. Then the bins lie at those numbers, mapped to [0, 1].
    """
    is_a_frame = hasattr(masses, "columns") and hasattr(masses, "__arrow_c_stream__")
    if is_a_frame and not hasattr(masses, "iloc"):
        from mecjax.tables.frames import from_arrow  # an array need not wait for Polars

        masses = from_arrow(masses)  # type: ignore[assignment]
    if positions is not None:
        return masses, positions
    if not hasattr(masses, "columns"):
        _warn_of_a_shuffled_series(masses)
        _warn_of_a_shuffled_coordinate(masses)
        return masses, None

    headers = _headers_of(masses.columns)
    _refuse_value_counts(headers)
    bins, numbers = _numbered_bins(headers)
    if not bins:
        _warn_of_shuffled_words(headers)
        return masses, None
    if len(bins) < len(headers):
        masses = getattr(masses, "iloc", masses)[:, bins]  # type: ignore[index]
    if _count_up_evenly(numbers):
        return masses, None
    _warn_of_a_stray_end(numbers)
    return masses, on_unit_interval(numbers)


def _headers_of(labels: list[object]) -> list[str]:
    """Spell the labels as text. A pivot table's answers are the last of its levels."""
    return [str(label[-1] if isinstance(label, tuple) else label) for label in labels]


def _count_up_evenly(numbers: np.ndarray) -> bool:
    steps = np.diff(numbers).round(9)
    return bool((steps > 0).all() and (steps == steps[:1]).all())


def _numbered_bins(headers: list[str]) -> tuple[list[int], np.ndarray]:
    """Return the indices of the bins and their numbers, or none if the headers are not numbered."""
    by_index = {str(index): header for index, header in enumerate(headers)}
    defaults = [header for header in headers if _DEFAULT_HEADER.fullmatch(header)]
    if len(defaults) == len(headers):
        return [], np.empty(0)

    found = families(by_index)
    non_answers = found[0].non_answers if found else []
    answers = {index: header for index, header in by_index.items() if index not in non_answers}
    numbers = own_numbers(answers)
    if numbers is not None:
        if non_answers:
            note(
                f"{listing([by_index[index] for index in non_answers])}: no answer, and so no bin."
            )
        return [int(index) for index in answers], np.array(numbers)

    if len(defaults) > 1:
        raise ValueError(_with_others(headers, defaults))
    if found:
        _check_the_others(headers, found)
    return [], np.empty(0)


def _check_the_others(headers: list[str], found: list[Family]) -> None:
    """Refuse what is surely no bin beside numbered headers, and warn of what may be none."""
    family = found[0]
    numbered = [headers[int(index)] for index in family.columns]
    others = [header for header in headers if header not in numbered]
    points = {(member.number, member.ending) for member in family.members}
    if not others and len(points) < len(numbered):
        raise ValueError(
            f"masses: the headers {listing(headers)} repeat a number. Pass one column for each "
            "bin, or give positions."
        )
    scales = [candidate for candidate in found if not candidate.flaw]
    questions = [scale for scale in scales if len(scale.members) >= _FEWEST_BINS_OF_A_QUESTION]
    are_two_questions = len(questions) > 1 and all(map(_count_up, questions))
    at_the_ends = [header for header in (headers[0], headers[-1]) if header in others]
    are_no_bins = any(map(_is_only_a_summary, others)) or any(map(is_non_answer, at_the_ends))
    if are_two_questions or are_no_bins:
        raise ValueError(_with_others(headers, numbered))

    in_a_family = {headers[int(index)] for candidate in found for index in candidate.columns}
    unexplained = [header for header in at_the_ends if header not in in_a_family]
    unexplained = [header for header in unexplained if not _may_be_a_bin(header, family)]
    # In "Cold, 2, 3, 4, Hot", the numbers leave room for the poles.
    are_poles = len(at_the_ends) == 2 and (bool(family.flaw) or are_opposites(*at_the_ends))
    starts_over = len(scales) > 1 and all(map(_count_up, scales))
    if starts_over or (unexplained and len(numbered) > 2 and not are_poles):
        warn(_with_others(headers, numbered))


def _count_up(family: Family) -> bool:
    """Say whether a family's numbers rise from left to right, unlike those of L3, L2, L1."""
    places = [int(index) for index in family.columns]
    return places == sorted(places)


def _is_only_a_summary(header: str) -> bool:
    """Say so of "year" and "total", but not of the bins "1 year" and "all of the time"."""
    return is_summary(header) and not re.search(r"\d+\+? ?y|\ba year", header.lower())


def _may_be_a_bin(header: str, family: Family) -> bool:
    has_a_degree = wording_of(header).level is not None
    # Beside a whole scale, a long number is more likely a year than a further point.
    has_a_number = re.search(r"\d" if family.flaw else r"^[<>≤≥]?\d\d?(?!\d)", header) is not None
    return has_a_degree or has_a_number or looks_like_a_bin(header, family)


def _with_others(headers: list[str], numbered: list[str]) -> str:
    others = [header for header in headers if header not in numbered]
    return (
        f"masses: the columns {listing(numbered)} are numbered as bins, and {listing(others)} "
        "beside them would be scored as bins too. Pass the bins alone, or give positions."
    )


def _refuse_value_counts(headers: list[str]) -> None:
    """Refuse a frame with a row for each answer, as Polars' `value_counts` gives."""
    if len(headers) in (2, 3) and headers[-1] in _TALLIES and headers[-2] not in _TALLIES:
        answers, counts = headers[-2:]
        raise ValueError(
            f"masses: the frame has a row for each value of {answers!r}, and no column for each "
            f"bin. Use mecjax.survey(frame, {answers!r}, weight={counts!r}, scale=...), or give "
            "positions if the columns are bins."
        )


def _warn_of_shuffled_words(labels: list[str]) -> None:
    if order := suggested_order(labels):
        warn(
            "masses: the bins are taken in the order given, which may be the alphabet's. Their "
            f"words suggest the order {listing(order.labels)}{order.remark}. Reorder them, or give "
            "positions."
        )


def _warn_of_a_stray_end(numbers: np.ndarray) -> None:
    ordered = np.sort(numbers)
    steps = np.diff(ordered)
    for end, step in ((ordered[0], steps[0]), (ordered[-1], steps[-1])):
        if step > _STEPS_TO_A_STRAY_END * np.median(steps):
            warn(
                f"masses: the bins lie at their headers' numbers, and {end:g} is far from the "
                "others. If it stands for no answer, drop that column. Or give positions."
            )


def _warn_of_a_shuffled_series(masses: object) -> None:
    """Warn of a pandas series such as `value_counts` gives, whose answers are out of order.

    Its labels may as well be the numbers of rows, so they never move a bin.
    """
    if not hasattr(masses, "iloc"):
        return
    index = masses.index  # type: ignore[attr-defined]
    if masses.dtype.kind == "O" or (index.name is None and index.dtype.kind in "iu"):  # type: ignore[attr-defined]
        return
    if not _are_even_or_words(_headers_of(index)):
        warn(
            "masses: the bins of a series are taken as evenly spaced, in the order given, and its "
            "labels say otherwise. To go by them, pass series.to_frame().T, or give positions."
        )


def _warn_of_a_shuffled_coordinate(masses: object) -> None:
    """Warn of an xarray DataArray whose last coordinate would place the bins otherwise."""
    dimensions, coordinates = getattr(masses, "dims", ()), getattr(masses, "coords", {})
    if not dimensions or dimensions[-1] not in coordinates:
        return
    name = dimensions[-1]
    if not _are_even_or_words(_headers_of(coordinates[name].values.tolist())):
        warn(
            "masses: the bins of a DataArray are taken as evenly spaced, in the order given, and "
            f"its coordinate {name!r} says otherwise. To go by it, give it as positions."
        )


def _are_even_or_words(labels: list[str]) -> bool:
    """Say whether labels agree with even bins. Words get a warning of their own if they do not."""
    numbers = own_numbers({str(place): label for place, label in enumerate(labels)})
    if numbers is None:
        _warn_of_shuffled_words(labels)
        return True
    return _count_up_evenly(np.array(numbers)) or _count_up_evenly(-np.array(numbers))
