"""Where the bins of a data frame lie, by its headers."""

import re
from typing import TypeVar

import numpy as np

from mecjax.histograms.families import families, own_numbers
from mecjax.notes import note, warn
from mecjax.scoring.on_scales import on_unit_interval
from mecjax.tables.names import listing

Masses = TypeVar("Masses")

# What Polars calls the columns of an array.
_DEFAULT_HEADER = re.compile(r"column_\d+")

# A last number that lies this many usual steps away is likely a code for "no answer", such as 99.
_STEPS_TO_A_STRAY_END = 3


def placed_by_headers(masses: Masses, positions: object) -> tuple[Masses, object]:
    """Return the masses and positions to score.

    They are as given, unless there are no positions and the masses are a frame with numbered
    headers. Then the bins lie at those numbers, mapped to [0, 1].
    """
    if positions is not None:
        return masses, positions
    if not hasattr(masses, "columns"):
        _warn_of_a_shuffled_series(masses)
        return masses, None

    headers = _headers_of(masses.columns)
    bins, numbers = _numbered_bins(headers)
    if not bins:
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

    if found and found[0].flaw != "differ in their words":
        raise _not_one_scale(headers, [by_index[index] for index in found[0].columns])
    if len(defaults) > 1:
        raise _not_one_scale(headers, defaults)
    return [], np.empty(0)


def _not_one_scale(headers: list[str], numbered: list[str]) -> ValueError:
    inside = set(numbered)
    others = [header for header in headers if header not in inside]
    if not others:
        return ValueError(
            f"masses: the headers {listing(headers)} repeat a number. Pass one column for each "
            "bin, or give positions."
        )
    return ValueError(
        f"masses: the columns {listing(numbered)} are numbered as bins, and {listing(others)} "
        "beside them would be scored as bins too. Pass the bins alone, or give positions."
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
    numbers = own_numbers({str(place): label for place, label in enumerate(_headers_of(index))})
    if numbers and not (
        _count_up_evenly(np.array(numbers)) or _count_up_evenly(-np.array(numbers))
    ):
        warn(
            "masses: the bins of a series are taken as evenly spaced, in the order given, and its "
            "labels say otherwise. To go by them, pass series.to_frame().T, or give positions."
        )
