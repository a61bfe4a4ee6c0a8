"""What separates the cells of a text file: as the user says, or as its first lines show."""

import csv
import re
from collections import Counter
from itertools import islice
from pathlib import Path

from mecjax.tables.answers import answer_of, out_of
from mecjax.tables.footnotes import first_footnote
from mecjax.tables.headers import SAMPLE_ROWS, Rows, first_header_row, is_number
from mecjax.tables.read_options import ReadOptions
from mecjax.tables.records import SPACES, Reader

SAMPLE_LINES = 10 * SAMPLE_ROWS

# The delimiter of a file that has one column.
NONE = "\x1f"

_USUAL = "\t;,|"  # the first wins a tie
_BY_NAME = {"tab": "\t", "\\t": "\t", "space": " ", "spaces": SPACES, "whitespace": SPACES}
_ONE_NUMBER_WITH_SPACES = re.compile(r"\d{1,3}( \d{3})+([.,]\d+)?")


def likeliest(lines: list[str], path: Path) -> str:
    """Choose the delimiter. Colons and spaces are common within cells, so they need more proof."""
    usual = _likeliest_character(lines)
    by_usual = _table(lines, usual)
    width = len(by_usual[0]) if _is_rectangular(by_usual) else 1

    by_colons = _table(lines, "::")
    if _is_rectangular(by_colons) and len(by_colons[0]) > width:
        # A first line without them is a title, unless it heads one column of such texts.
        is_one_column = "::" not in lines[0] and len(by_colons[0]) == 2
        if not is_one_column:
            return "::"

    by_spaces = _table(lines, SPACES)
    if _is_rectangular(by_spaces) and len(by_spaces[0]) > 1:
        has_only_decimal_commas = usual == "," and _has_only_decimal_commas(by_spaces)
        needs_spaces = width == 1 or has_only_decimal_commas
        is_phrases = _holds_phrases(by_usual, by_spaces, path)
        if needs_spaces and not is_phrases and _are_cells(by_spaces, path):
            return SPACES
    return usual


def given(options: ReadOptions, lines: list[str]) -> str | None:
    """Return the delimiter that the user names. A space means runs of them if the lines show so."""
    if options.delimiter is None:
        return None
    delimiter = _BY_NAME.get(options.delimiter, options.delimiter)
    if re.fullmatch(r"\\s\+| [ +]+", delimiter):
        return SPACES
    if not re.fullmatch(r'[^"\r\n]|[^"\r\n\w]+', delimiter):
        raise ValueError(
            "`delimiter` must be one plain character, several marks such as '::', 'tab' or "
            f"'spaces', got {delimiter!r}"
        )
    if delimiter == " " and _has_runs_of_spaces(lines, has_header=options.header_rows != 0):
        return SPACES
    return delimiter


def _has_runs_of_spaces(lines: list[str], *, has_header: bool) -> bool:
    """Say whether two spaces in a row align the columns, and hold no blank cell between them."""
    by_runs, by_single_spaces = _table(lines, SPACES), _table(lines, " ")
    if not _is_rectangular(by_runs):
        return False
    return not has_header or not _is_rectangular(by_single_spaces)


def sample(lines: list[str], delimiter: str, skipped: int = 0) -> tuple[Rows, list[int]]:
    """Return the first rows, and the line on which each ends."""
    reader = Reader(lines, delimiter)
    rows, ends = [], []
    try:
        for row in islice(reader, SAMPLE_ROWS + skipped):
            rows.append(row)
            ends.append(reader.lines_read)
    except csv.Error:  # reading the data will name the place
        pass
    return rows, ends


def _holds_phrases(by_usual: Rows, by_spaces: Rows, path: Path) -> bool:
    """Say whether the spaces lie within cells, as they do in "14 July 2022,5" and "45 to 64"."""
    if not by_usual or any(len(row) != len(by_usual[0]) for row in by_usual):
        return False
    has_several_columns = len(by_usual[0]) > 1
    if has_several_columns and "," not in "".join(by_spaces[0]):  # only spaces give a header
        return False
    is_named_csv = path.suffix.lower() == ".csv"
    has_words = not all(map(is_number, by_spaces[-1]))
    if has_several_columns and is_named_csv and has_words:
        return True

    # Cut at its spaces, the table would lose its header, which then passes for a title.
    loses_its_header = _bare(",".join(by_usual[0])) != _bare(*by_spaces[0])
    starts_with_data = any(map(is_number, by_spaces[0]))
    return loses_its_header and (has_several_columns or (is_named_csv and starts_with_data))


def _bare(*texts: str) -> str:
    """Join cells without their spaces and quotes."""
    return re.sub(r'[\s"]', "", "".join(texts))


def _table(lines: list[str], delimiter: str) -> Rows:
    """Return the first filled rows, without comments, titles and footnotes."""
    rows, _ = sample(lines, delimiter)
    rows = rows[first_header_row(rows) :]
    rows = rows[: first_footnote(rows, len(rows[0]))] if rows else []
    return [row for row in rows if any(row)]


def _is_rectangular(rows: Rows) -> bool:
    """Say whether nearly all rows have one width. Reading will name the line that has not."""
    odd_rows = sum(len(row) != len(rows[0]) for row in rows)
    return bool(rows) and 10 * odd_rows < len(rows)


def _has_only_decimal_commas(rows: Rows) -> bool:
    """Say so of "7 12 4,5", but not of "2020-01-01 10:30,5", whose comma is the delimiter."""
    cells = [cell for row in rows for cell in row if "," in cell]
    return len(rows[0]) > 2 and all(re.fullmatch(r"-?\d+,\d+", cell) for cell in cells)


def _are_cells(rows: Rows, path: Path) -> bool:
    """Say whether the words of each line are cells, and not one answer such as "4 stars"."""
    body = rows[1:] or rows
    texts = [" ".join(row) for row in body]
    columns = list(zip(*body, strict=False))
    of_words = [column for column in columns if 2 * sum(map(is_number, column)) <= len(column)]
    if not of_words:
        return not all(map(_ONE_NUMBER_WITH_SPACES.fullmatch, texts))
    if len(of_words) == len(columns) or any(map(out_of, texts)):
        return False
    if len(columns) - len(of_words) > 1 and len(columns) > 3:
        return True
    are_answers = all(answer_of(text).code is not None for text in texts)
    repeat_a_word = any(len(set(column)) == 1 for column in of_words)
    is_named_csv = path.suffix.lower() in (".csv", ".tsv")
    return not (are_answers or repeat_a_word or (is_named_csv and len(columns) == 2))


def _likeliest_character(lines: list[str]) -> str:
    """Choose the character that cuts the rows into the same number of cells.

    One that does so for every row beats one that does so for more rows: a wrong delimiter takes
    each line of a quoted cell for a row.
    """

    def agreement(delimiter: str) -> tuple[bool, int]:
        rows = [row for row in sample(lines, delimiter)[0] if row]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths or (len(rows[0]) == 1 and _is_one_column(rows)):
            return False, 0
        agreeing = widths.most_common(1)[0][1]
        # The sample may end within a quoted cell, which cuts its last row short.
        whole_rows = len(rows) - 1 if len(lines) >= SAMPLE_LINES else len(rows)
        return agreeing >= whole_rows, agreeing

    best = max(_USUAL, key=agreement)
    return best if agreement(best)[1] else NONE


def _is_one_column(rows: Rows) -> bool:
    """Say whether a lone first cell is no title, but heads answers such as 0,5 or "No, never"."""
    start = min(first_header_row(rows), len(rows) - 1)
    header, body = rows[start], rows[start + 1 :]
    body = body[: first_footnote(body, len(header))]
    is_a_decimal = len(header) == 2 and all(map(is_number, header))
    if is_a_decimal or not body or header in body:
        return True
    # Over a tenth of the rows must be lone cells. A wide header forgives one more.
    lone_cells = sum(len(row) == 1 for row in body)
    allowance = 9 if len(header) > 2 else 0
    return 10 * lone_cells > len(body) + allowance
