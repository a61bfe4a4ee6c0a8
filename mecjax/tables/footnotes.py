"""Tell the remarks under a table from its last rows."""

import re

from mecjax.notes import counted, listing
from mecjax.tables.headers import Rows, is_number
from mecjax.tables.source import Source

MOST_FOOTNOTE_ROWS = 50

_OPENING = re.compile(
    r"(sources?|notes?|footnotes?|base|quelle|anmerkung(en)?|fuente|notas?|fonte|bron)\s*:"
    r"|[*†‡©#]+\s*\w.* ",
    re.IGNORECASE,
)


def first_footnote(rows: Rows, width: int) -> int:
    """Return where the footnotes start among a table's last rows, or else the count of those.

    A remark is words that leave the row unfinished. It must be too short to be a row at all,
    open like a footnote, or follow an empty row: a last row with blank cells is still a row.
    """
    start = len(rows)
    if width <= 1:
        return start
    only_sentences_below = True
    for index, row in reversed(list(enumerate(rows))):
        cells = [cell.strip() for cell in row if cell.strip()]
        if not cells:
            continue
        opens_as_a_footnote = bool(_OPENING.match(cells[0]))
        is_short = len(row) < width
        fills_only_the_first_cell = len(cells) == 1 and bool(row[0].strip())
        is_unfinished = is_short or fills_only_the_first_cell
        if not is_unfinished or not (opens_as_a_footnote or _is_prose(cells)):
            break

        is_a_sentence = len(" ".join(cells).split()) > 2
        only_sentences_below &= is_a_sentence and len(row) == 1
        follows_an_empty_row = index > 0 and not any(map(str.strip, rows[index - 1]))
        is_set_apart = follows_an_empty_row and (is_a_sentence or is_short)
        if opens_as_a_footnote or only_sentences_below or is_set_apart:
            start = index
            only_sentences_below = True
    return start


def _is_prose(cells: list[str]) -> bool:
    """Say whether filled cells hold several words, and no number after the first cell."""
    has_several_words = len(" ".join(cells).split()) > 1
    starts_with_letters = any(map(str.isalpha, cells[0]))
    return has_several_words and starts_with_letters and not any(map(is_number, cells[1:]))


def note_footnotes(source: Source, rows: Rows) -> None:
    """Say what was left out."""
    words_by_row = [" ".join(row).split() for row in rows]
    texts = [" ".join(words) for words in words_by_row if words]
    if texts:
        skipped = counted(len(texts), "row")
        source.note(f"skipped {skipped} of notes under the table: {listing(texts, 3)}.")
