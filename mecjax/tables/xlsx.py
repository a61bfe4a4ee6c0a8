"""The filled cells of an xlsx sheet.

The libraries for this lay a sheet out as a full rectangle, so that one stray cell far away takes
gigabytes. They also blank error cells, and cannot tell a formula's value from a placeholder. The
format itself is XML files, called parts, in a zip archive (ECMA-376).
"""

import math
import posixpath
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element, iterparse

from mecjax.tables.sheet_cells import Grid, Merged
from mecjax.tables.xlsx_spelling import (
    DATE_FORMATS,
    DURATION_FORMAT,
    kind_of_format,
    shown_as,
    unescaped,
)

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
