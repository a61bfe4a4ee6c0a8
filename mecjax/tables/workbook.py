"""Open a workbook and choose its sheet. We read xlsx ourselves, and fastexcel the other formats."""

import math
import posixpath
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element, ParseError, iterparse

import polars as pl

from mecjax.extras import require
from mecjax.notes import note
from mecjax.tables.names import listing
from mecjax.tables.sheets import SAVE_AS_CSV, Grid, Merged, open_grid
from mecjax.tables.source import ReadOptions, Source

# How an xlsx file spells text and dates, by ECMA-376, Part 1.

# The built-in number formats that show a date or a time (section 18.8.30). 46 is a duration.
DATE_FORMATS = {*range(14, 23), *range(27, 37), 45, 47, *range(50, 59)}
DURATION_FORMAT = 46

_SECONDS_A_DAY = 86_400
_LAST_DAY = 2_957_000  # near the end of the year 9999, on either calendar

# Excel counts a 29 February 1900, which never was. This is the day after it.
_FIRST_TRUE_DAY = 61


def unescaped(text: str) -> str:
    """Replace each _xHHHH_ by its character. A pair of them may spell one, as in UTF-16."""
    if "_x" not in text:
        return text
    units = re.sub("_x([0-9A-Fa-f]{4})_", lambda code: chr(int(code[1], 16)), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def kind_of_format(code: str) -> str:
    """Say whether a number format shows a "duration", a "date" or a "number"."""
    without_literals = re.sub(r'"[^"]*"|[\\_*].', "", code).lower()
    if re.search(r"\[(h+|m+|s+)\]", without_literals):
        return "duration"
    without_conditions = re.sub(r"\[[^]]*\]", "", without_literals)
    return "date" if re.search("[dmyhs]", without_conditions) else "number"


def shown_as(kind: str, days: float, *, from_1904: bool) -> str | float:
    """Spell a count of days as a duration, a time of day or a date. Keep any other number."""
    if kind == "number" or not 0 <= days < _LAST_DAY:
        return days
    seconds = round(days * _SECONDS_A_DAY)
    if kind == "duration" or (seconds < _SECONDS_A_DAY and not from_1904):
        minutes, second = divmod(seconds, 60)
        hour, minute = divmod(minutes, 60)
        return f"{hour:02}:{minute:02}:{second:02}"
    if from_1904:
        epoch = datetime(1904, 1, 1)
    elif days < _FIRST_TRUE_DAY:
        epoch = datetime(1899, 12, 31)
    else:
        epoch = datetime(1899, 12, 30)
    return str(epoch + timedelta(seconds=seconds))


# The filled cells of an xlsx sheet.
#
# The libraries for this lay a sheet out as a full rectangle, so that one stray cell far away takes
# gigabytes. They also blank error cells, and cannot tell a formula's value from a placeholder. The
# format itself is XML files, called parts, in a zip archive (ECMA-376).

_UNCALCULATED = "#formula without a stored value: ="

_TRUE = ("1", "true")


class _Link(NamedTuple):
    """A relationship from one part to another, such as of the kind "worksheet"."""

    kind: str
    part: str


class _Package:
    """The archive's parts. Their names ignore case, and some writers use backslashes in them."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._entries = {_part_key(entry.filename): entry for entry in archive.infolist()}

    def __contains__(self, part: str) -> bool:
        return _part_key(part) in self._entries

    def elements(self, part: str, *tags: str) -> Iterator[Element]:
        """Yield a part's elements of these tags. An absent part has none.

        A part is read to its end, where zipfile tests its checksum.
        """
        if part not in self:
            return
        with self._archive.open(self._entries[_part_key(part)]) as file:
            for _, element in iterparse(file):
                if _local(element.tag) in tags:
                    yield element
                    element.clear()

    def links(self, part: str) -> dict[str, _Link]:
        """Return the relationships that start at a part, by their ids."""
        folder, name = posixpath.split(part)
        links = {}
        for link in self.elements(posixpath.join(folder, "_rels", f"{name}.rels"), "Relationship"):
            kind = link.get("Type", "").rpartition("/")[2]
            target = posixpath.join(folder, link.get("Target", "").replace("\\", "/"))
            links[link.get("Id", "")] = _Link(kind, posixpath.normpath(target).lstrip("/"))
        return links


def _part_key(name: str) -> str:
    return unquote(name).replace("\\", "/").lstrip("/").lower()


def _linked(links: dict[str, _Link], kind: str, usual_part: str) -> str:
    return next((link.part for link in links.values() if link.kind == kind), usual_part)


def _main_part(package: _Package) -> str:
    return _linked(package.links(""), "officeDocument", "xl/workbook.xml")


def is_xlsx(archive: zipfile.ZipFile) -> bool:
    """Say whether the archive is an Office document in XML, and no ods or xlsb file."""
    package = _Package(archive)
    main = _main_part(package)
    return main in package and main.lower().endswith(".xml")


class XlsxBook:
    """A workbook's sheets of cells. Charts, dialogues and macros are none of them."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._package = _Package(archive)
        main = _main_part(self._package)
        self._links = self._package.links(main)
        self._parts: dict[str, str] = {}
        self.hidden: set[str] = set()
        self._from_1904 = False
        self._awaits_calculation = False
        for element in self._package.elements(main, "sheet", "workbookPr", "calcPr"):
            self._from_1904 |= element.get("date1904") in _TRUE
            self._awaits_calculation |= element.get("fullCalcOnLoad") in _TRUE
            if _local(element.tag) == "sheet":
                self._add_sheet(element)
        self.sheets = list(self._parts)

    def _add_sheet(self, sheet: Element) -> None:
        link_id = next((value for key, value in sheet.items() if _local(key) == "id"), "")
        link = self._links.get(link_id)
        if link is None or link.kind != "worksheet":
            return
        name = unescaped(sheet.attrib["name"])
        self._parts[name] = link.part
        if sheet.get("state", "visible") != "visible":
            self.hidden.add(name)

    def read(self, name: str) -> Grid:
        """Read the cells of one sheet."""
        if self._parts[name] not in self._package:
            raise ValueError(f"the cells of the sheet {name!r} are not in the file")
        strings_part = _linked(self._links, "sharedStrings", "xl/sharedStrings.xml")
        strings = [_text(item) for item in self._package.elements(strings_part, "si")]
        styles = self._kinds_of_styles()
        grid = Grid()
        row = -1
        formula_values: dict[int, set[str]] = defaultdict(set)
        for element in self._package.elements(self._parts[name], "row", "mergeCell"):
            if _local(element.tag) == "mergeCell":
                first, _, last = element.get("ref", "").partition(":")
                grid.merged.append(Merged(*_place(first), *_place(last or first)))
                continue
            # A row or a cell without a reference follows the one before it.
            number = element.get("r")
            row = row + 1 if number is None else int(number) - 1
            column = -1
            for cell in element:
                if reference := cell.get("r"):
                    row, column = _place(reference)
                else:
                    column += 1
                children = {_local(child.tag): child for child in cell}
                value = self._value(cell, children, strings, styles)
                grid.add(row, column, value)
                if "f" in children:
                    formula_values[column].add(_kind_of_result(value))
        for column, kinds in formula_values.items():
            if doubt := self._doubt_of_formulas(kinds):
                grid.columns[column].doubt = doubt
        return grid

    def _doubt_of_formulas(self, kinds: set[str]) -> str | None:
        if "absent" in kinds:
            return "formulas that have no stored value"
        # Libraries that cannot calculate store a 0, and ask the spreadsheet to do it on opening.
        if self._awaits_calculation and kinds == {"zero"}:
            return "formulas that are all stored as 0, and may never have been worked out"
        return None

    def _kinds_of_styles(self) -> dict[str, str]:
        """Return {a style's index: whether it shows a date, a duration or a number}."""
        kinds = dict.fromkeys(map(str, DATE_FORMATS), "date")
        kinds[str(DURATION_FORMAT)] = "duration"
        styles = {}
        part = _linked(self._links, "styles", "xl/styles.xml")
        for element in self._package.elements(part, "numFmt", "cellXfs"):
            if _local(element.tag) == "numFmt":
                code = element.get("formatCode", "")
                kinds[element.get("numFmtId", "")] = kind_of_format(code)
                continue
            for index, style in enumerate(element):
                styles[str(index)] = kinds.get(style.get("numFmtId", ""), "number")
        return styles

    def _value(
        self,
        cell: Element,
        children: dict[str, Element],
        strings: list[str],
        styles: dict[str, str],
    ) -> str | float:
        """Return a cell's text or number. An error such as #REF! is text, and so no blank.

        Its children are an inline string `is`, a value `v` and a formula `f`. Its kind is `s` for
        a shared string, `b` for a boolean, `d` for a date, `n` for a number, or else some text.
        """
        if "is" in children:
            return _text(children["is"])
        kind = cell.get("t", "n")
        stored = (children["v"].text or "") if "v" in children else ""
        if not stored.strip():
            gives_empty_text = kind == "str" and "v" in children
            if "f" in children and not gives_empty_text:
                return _UNCALCULATED + (children["f"].text or "")
            return ""
        if kind == "s":
            return strings[int(stored)]
        if kind == "b":
            return "true" if stored in _TRUE else "false"
        if kind == "d":
            return stored.replace("T", " ")
        if kind != "n" or not math.isfinite(float(stored)):
            return unescaped(stored)
        style = styles.get(cell.get("s", "0"), "number")
        return shown_as(style, float(stored), from_1904=self._from_1904)


def _kind_of_result(value: str | float) -> str:
    if isinstance(value, str) and value.startswith(_UNCALCULATED):
        return "absent"
    return "zero" if value == 0 else "other"


@lru_cache(maxsize=1024)
def _local(name: str) -> str:
    """Drop the namespace, which differs between the format's strict and transitional forms."""
    return name.rpartition("}")[2]


@lru_cache(maxsize=20_000)
def _column_index(letters: str) -> int:
    letters = letters.replace("$", "").upper()
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError(f"{letters!r} is no column")
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _place(reference: str) -> tuple[int, int]:
    """Turn a reference such as B7 into a row and a column."""
    letters = reference.rstrip("0123456789")
    return int(reference[len(letters) :]) - 1, _column_index(letters)


def _text(string: Element) -> str:
    """Join a string's runs of formatting, without its phonetic guide."""
    pieces = []
    for child in string:
        if _local(child.tag) != "rPh":
            pieces += [run.text or "" for run in child.iter() if _local(run.tag) == "t"]
    return unescaped("".join(pieces))


# Open a workbook and choose its sheet. fastexcel reads the formats other than xlsx.

MOST_UNPACKED_BYTES = 2**30

# What zipfile raises on a damaged or encrypted archive.
ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeError)


class _RefusalError(ValueError):
    """The workbook is sound, and yet cannot be read as asked."""


def open_workbook(path: Path, name: str, options: ReadOptions) -> Source:
    """Open one sheet of an xlsx, xlsm, xlsb or ods file."""
    try:
        with zipfile.ZipFile(path) as archive:
            _check_size(archive)
            book = XlsxBook(archive) if is_xlsx(archive) else _OtherBook(path, name)
            grid = book.read(_chosen_sheet(book, name, options.sheet))
    except _RefusalError as error:
        raise ValueError(f"{name}: {error}") from None
    except (*ZIP_DAMAGE, ParseError, LookupError, ValueError, OverflowError) as error:
        raise ValueError(
            f"{name}: cannot read the workbook ({error}). Save it again as xlsx."
        ) from None
    return open_grid(grid, name, options)


def _check_size(archive: zipfile.ZipFile) -> None:
    size = sum(part.file_size for part in archive.infolist())
    if size > MOST_UNPACKED_BYTES:
        raise _RefusalError(
            f"the workbook unpacks to {size / 2**30:.1f} GiB, and the limit is "
            f"{MOST_UNPACKED_BYTES >> 30} GiB. {SAVE_AS_CSV}"
        )


def _chosen_sheet(book: "XlsxBook | _OtherBook", name: str, wanted: str | None) -> str:
    """Return the sheet that was asked for, or else the first that a user would see."""
    if wanted is not None:
        if wanted not in book.sheets:
            raise _RefusalError(
                f"there is no sheet {wanted!r}. The sheets are {listing(book.sheets)}."
            )
        return wanted
    if not book.sheets:
        raise _RefusalError("it has no sheet of cells. Check that it is a workbook.")
    visible = [sheet for sheet in book.sheets if sheet not in book.hidden]
    chosen = (visible or book.sheets)[0]
    if len(book.sheets) > 1:
        which = (
            "first sheet" if chosen == book.sheets[0] else f"first sheet not hidden, {chosen!r},"
        )
        note(f"{name}: reading the {which} of {listing(book.sheets)}; `sheet` chooses another.")
    return chosen


class _OtherBook:
    """An OpenDocument or binary Excel workbook."""

    def __init__(self, path: Path, name: str) -> None:
        purpose = f"Reading {name}, as an OpenDocument or xlsb workbook,"
        self._library = require("fastexcel", "formats", purpose)
        try:
            self._book = self._library.read_excel(path.read_bytes())
            self.sheets: list[str] = self._book.sheet_names
            self.hidden = {sheet for sheet in self.sheets if self._is_hidden(sheet)}
        except self._library.FastExcelError as error:
            raise ValueError(str(error).partition("\n")[0]) from None
        note(
            f"{name}: in this format, error cells and the covered part of a merged cell are blank."
        )

    def _is_hidden(self, sheet: str) -> bool:
        return self._book.load_sheet(sheet, header_row=None, n_rows=1).visible != "visible"

    def _cells(self, sheet: str, dtype: str) -> pl.DataFrame:
        try:
            cells = self._book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype)
            return pl.DataFrame(cells)
        except self._library.FastExcelError as error:
            raise ValueError(str(error).partition("\n")[0]) from None

    def read(self, sheet: str) -> Grid:
        """Read the cells as text. The library rounds a number on the way, so those come again."""
        grid = Grid()
        columns = zip(self._cells(sheet, "string"), self._cells(sheet, "float"), strict=True)
        for place, (texts, numbers) in enumerate(columns):
            rounded = (texts.cast(pl.Float64, strict=False) != numbers).fill_null(False)
            for row in texts.is_not_null().arg_true():
                grid.add(row, place, numbers[row] if rounded[row] else texts[row])
        return grid
