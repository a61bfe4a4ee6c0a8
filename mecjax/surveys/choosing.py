"""Which items a survey scores, and on which scales: declared, from a codebook, or guessed."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import polars as pl

from mecjax.notes import argument, listing, note, warn
from mecjax.surveys.codebook import read_codebook
from mecjax.surveys.codebook_entries import NO_LABELS, Entry, Guesser
from mecjax.surveys.items import (
    AnswerRule,
    Item,
    check_one_scale,
    missing_in,
    read_item,
    tell_of_answers,
    without_maxima,
)
from mecjax.surveys.raw_answers import Cells, interpret
from mecjax.surveys.request import Request
from mecjax.surveys.scales import Scale, declared, through_answers
from mecjax.tables.source import Source


class Choice(NamedTuple):
    """The items to score.

    Attributes:
        readings: {item: how to read it}, with None where its scale is still to be guessed.
        optional: The items that only a pattern asked for. One without a scale is skipped.
        skipped: Such items that are known to have none.
    """

    readings: dict[str, AnswerRule | None]
    optional: frozenset[str]
    skipped: list[str]

    @property
    def written_lists(self) -> dict[str, str]:
        """The items in which "[1, 5]" is a list, unless it is among their non-answers here.

        On a scale of such brackets, no cell is a list.
        """
        return {
            name: "|".join(map(str, reading.missing))
            for name, reading in self.readings.items()
            if reading and not any("[" in point.text for point in reading.scale.points)
        }


def choose_items(source: Source, request: Request) -> Choice:
    """Settle all that can be settled before any answer is read."""
    scale = None
    if request.scale is not None:
        scale = declared(request.scale, request.bins, has_radius=request.has_radius)
    names = source.find_all(request.items, "items", questions=True)
    optional = frozenset(names) - source.named_singly(request.items)
    if request.codebook is not None:
        return _from_codebook(source, request, names, optional)
    if not names:
        raise ValueError("no item was named. Name the columns of answers with `items`.")
    if scale is not None:
        reading = AnswerRule(scale, request.missing)
        return Choice(dict.fromkeys(names, reading), optional, skipped=[])

    # The scales are to be guessed. A pattern's items that offer nothing to guess from are skipped.
    bare = {name for name in optional if not source.may_have_a_scale(name)}
    skipped = [name for name in names if name in bare]
    kept = [name for name in names if name not in bare]
    if not kept:
        raise _nothing_to_score(source, skipped)
    return Choice(dict.fromkeys(kept), optional, skipped)


def _from_codebook(
    source: Source, request: Request, names: list[str], optional: frozenset[str]
) -> Choice:
    book = read_codebook(request.codebook, source)
    names = names or list(book)
    readings: dict[str, AnswerRule | None] = {}
    for name in names:
        if name in book:
            readings[name] = _own_reading(book[name].scale, book[name].missing_text, request)
        elif name not in optional:
            raise ValueError(f"the codebook has no scale for {name!r}. Write one in its row.")
    if not readings:
        raise ValueError("the codebook has no scale for any item. Write one in the column 'scale'.")
    if to_check := [name for name in readings if book[name].to_check]:
        note(f"The codebook marks these as 'check', and they are scored: {listing(to_check)}.")
    skipped = [name for name in names if name not in readings]
    return Choice(readings, optional, skipped)


def _own_reading(scale: Scale, missing_text: str | None, request: Request) -> AnswerRule:
    """Read an item by a scale that was made for it. The user's non-answers add to its own."""
    own_missing = [missing_text] if missing_text else []
    return AnswerRule(scale, [*own_missing, *request.missing], literal=True)


def read_items(
    source: Source, answers: Mapping[str, pl.DataFrame], choice: Choice, request: Request
) -> list[Item]:
    """Read each item's answers, guess the scales that are open, and tell of skips and doubts.

    `answers` has each item's distinct raw answers, with their count in the column `rows`.
    """
    guesser = Guesser(source)
    items = []
    skipped = list(choice.skipped)
    doubtful: dict[str, Entry] = {}
    cells_of = {}
    for name, reading in choice.readings.items():
        fractions = reading is not None and _is_in_fractions(reading.scale, request)
        cells_of[name] = interpret(source, name, answers[name].drop("rows"), fractions=fractions)

    for name, reading in _through_the_answers(choice.readings, cells_of, request).items():
        cells = cells_of[name]
        if reading is None:
            missing = missing_in(source, name, cells, request.missing, None)
            entry = guesser.entry(name, cells.answers, missing)
            if entry.scale is None and name in choice.optional:
                skipped.append(name)
                continue
            if entry.scale is None:
                raise _no_scale(source, name, entry)
            if entry.status == "check":
                doubtful[name] = entry
            reading = _own_reading(entry.scale, entry.missing_text, request)
        counts = answers[name]["rows"].to_numpy()
        items.append(read_item(source, name, cells, counts, reading))
        if not request.pool:
            tell_of_answers(items[-1:])
    if not items:
        raise _nothing_to_score(source, skipped)
    if request.pool:
        check_one_scale(source, items)
        tell_of_answers(items)
    if skipped:
        source.note(f"skipped, as they have no scale: {listing(skipped, 100)}.")
    _warn_of_doubts(doubtful, choice.optional)
    return items


def _through_the_answers(
    readings: dict[str, AnswerRule | None], cells_of: dict[str, Cells], request: Request
) -> dict[str, AnswerRule | None]:
    """Give a slider a point for each answer. Pooled items share their points."""
    if not request.has_radius:
        return readings
    known = {name: reading for name, reading in readings.items() if reading is not None}
    together = defaultdict(list)
    for name, reading in known.items():
        together[reading.scale if request.pool else name].append(name)

    for names in together.values():
        scale = known[names[0]].scale
        given = [
            answer for name in names for answer in without_maxima(cells_of[name], scale).answers
        ]
        scale = through_answers(scale, given)
        _check_measures(names[0], scale, request)
        known |= {name: known[name]._replace(scale=scale) for name in names}
    return readings | known


def _is_in_fractions(scale: Scale, request: Request) -> bool:
    """Say whether 50% means 0.5 on this scale, and not 50."""
    if scale.edges:
        return scale.edges[-1] <= 1
    return request.has_radius and scale.stretch is not None and scale.stretch[1] <= 1


def _check_measures(name: str, scale: Scale, request: Request) -> None:
    for entry in request.scorer.named:
        if scale.continuous and (entry.measure.ordinal or entry.measure.ranked):
            raise ValueError(f"{entry.name} needs bins, and {name!r} is continuous. Add `bins`.")


def _no_scale(source: Source, name: str, entry: Entry) -> ValueError:
    if entry.reason == NO_LABELS:
        return source.error(
            f"column {name!r} has no value labels to give its scale, and a scale is never guessed "
            "from the answers alone. Declare it, as in `scale='1..5'` or `scale='Low|Middle|High'`."
        )
    return source.error(
        f"column {name!r}: {entry.reason}. Declare the scale with `scale`, and what is no answer "
        "with `missing`."
    )


def _nothing_to_score(source: Source, skipped: list[str]) -> ValueError:
    return source.error(
        f"no value labels give a scale to {listing(skipped)}. Declare one, as in `scale='1..5'`, "
        "or one for each item with `codebook`."
    )


def _warn_of_doubts(doubtful: dict[str, Entry], optional: frozenset[str]) -> None:
    """Show a named item's scale with the options to paste back. Only list a pattern's items."""
    gathered = [name for name in doubtful if name in optional]
    if len(gathered) > 1:
        warn(
            f"check the scales of {len(gathered):,} items: {listing(gathered, 8)}. Their labels do "
            "not vouch for them. mecjax codebook writes all scales down for you to review."
        )
    for name, entry in doubtful.items():
        if len(gathered) > 1 and name in optional:
            continue
        assert entry.scale is not None
        points = listing([point.text for point in entry.scale.captions], 15)
        options = argument("scale", entry.scale_text)
        if entry.missing_text:
            options += " " + argument("missing", entry.missing_text)
        warn(
            f"{name}: check its scale, as {entry.reason}. It is scored as {points}. "
            f"To confirm or change that, give {options}."
        )
