"""Tell the remarks under a table from its last rows."""

import re

from mecjax.notes import counted
from mecjax.tables.headers import Rows, is_number
from mecjax.tables.names import listing
from mecjax.tables.source import Source

MOST_FOOTNOTE_ROWS = 50

_OPENING = re.compile(
    r"(sources?|notes?|footnotes?|base|quelle|anmerkung(en)?|fuente|notas?|fonte|bron)\s*:"
    r"|[*†‡©#]+\s*\w.* ",
    re.IGNORECASE,
)


def first_footnote(rows: Rows, width: int) -> int:
    """Where the footnotes start among a table's last rows, or else the count of these rows.

    A remark is words that leave the row unfinished. It must be too short to be a row at all,
    open like a footnote, or follow an empty row: a last row with blank cells is still a row.
    """
    start, plainly = len(rows), True
    for i in reversed(range(len(rows) if width > 1 else 0)):
        filled = [cell.strip() for cell in rows[i] if cell.strip()]
        if not filled:
            continue
        words, opens = " ".join(filled).split(), bool(_OPENING.match(filled[0]))
        unfinished = len(rows[i]) < width or (len(filled) == 1 and bool(rows[i][0].strip()))
        numbers = len(filled) > 1 and any(map(is_number, filled[1:]))
        worded = len(words) > 1 and any(map(str.isalpha, filled[0])) and not numbers
        if not unfinished or not (opens or worded):
            break
        apart = i > 0 and not any(map(str.strip, rows[i - 1]))
        plainly &= len(words) > 2 and len(rows[i]) == 1
        if opens or plainly or (apart and (len(words) > 2 or len(rows[i]) < width)):
            start, plainly = i, True
    return start


def note_footnotes(source: Source, rows: Rows) -> None:
    """Say what was left out."""
    texts = [text for row in rows if (text := " ".join(" ".join(row).split()))]
    if texts:
        skipped = counted(len(texts), "row")
        source.note(f"skipped {skipped} of notes under the table: {listing(texts, 3)}.")
