"""The filled cells of an xlsx sheet.

The libraries for this lay a sheet out as a full rectangle, so that one stray cell far away takes
gigabytes, and they blank error cells. The format itself is simple: XML files in a zip archive.
"""

import math
import posixpath
import re
import zipfile
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import lru_cache
from xml.etree.ElementTree import Element, iterparse

_DATE_FORMATS = {*range(14, 23), *range(27, 37), 45, 46, 47, *range(50, 59)}


@dataclass
class Column:
    """Rows count from 0. A cell has a text, or else a number."""

    rows: "array[int]" = field(default_factory=lambda: array("q"))
    texts: list[str | None] = field(default_factory=list)
    numbers: "array[float]" = field(default_factory=lambda: array("d"))


@dataclass
class Sheet:
    """The columns by index, and the merged ranges as (top, left, bottom, right)."""

    columns: dict[int, Column] = field(default_factory=lambda: defaultdict(Column))
    merged: list[tuple[int, int, int, int]] = field(default_factory=list)


def _tag(element: Element) -> str:
    return _local(element.tag)


@lru_cache(maxsize=1024)
def _local(name: str) -> str:
    return name.rpartition("}")[2]


@lru_cache(maxsize=20_000)
def _column_index(letters: str) -> int:
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError(f"{letters!r} is no column")
    return sum((ord(c) - 64) * 26**i for i, c in enumerate(reversed(letters))) - 1


def _place(reference: str) -> tuple[int, int]:
    letters = reference.rstrip("0123456789")
    return int(reference[len(letters) :]) - 1, _column_index(letters)


def _text(element: Element) -> str:
    """Of a string with runs of formatting, and without its phonetic guide."""
    runs = (t for child in element if _tag(child) != "rPh" for t in child.iter() if _tag(t) == "t")
    text = "".join(run.text or "" for run in runs)
    return re.sub("_x(00[0-9A-F]{2})_", lambda code: chr(int(code[1], 16)), text)


class Book:
    """A workbook's parts. Each is read to its end, where zipfile tests its checksum."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        main = dict(self._links("").values())["officeDocument"]
        if not main.endswith(".xml"):
            raise ValueError("it is in the binary format")
        links = self._links(main)
        self._parts = dict(links.values())
        self.sheets: dict[str, str] = {}
        self._epoch = datetime(1899, 12, 30)
        for element in self._elements(main, "sheet", "workbookPr"):
            if element.get("date1904") in ("1", "true"):
                self._epoch = datetime(1904, 1, 1)
            for key, value in element.items():
                if _local(key) == "id" and links[value][0] == "worksheet":
                    self.sheets[element.attrib["name"]] = links[value][1]

    def _elements(self, part: str | None, *tags: str) -> Iterator[Element]:
        if part is not None:
            with self._archive.open(part) as file:
                for _, element in iterparse(file):
                    if _local(element.tag) in tags:
                        yield element
                        element.clear()

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """{id: (kind, the part it leads to)}."""
        folder, name = posixpath.split(part)
        found = self._elements(posixpath.join(folder, "_rels", f"{name}.rels"), "Relationship")
        return {
            link.attrib["Id"]: (
                link.attrib["Type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
            )
            for link in found
        }

    def _date_styles(self) -> set[str]:
        formats, styles = set(map(str, _DATE_FORMATS)), set()
        for element in self._elements(self._parts.get("styles"), "numFmt", "cellXfs"):
            if _tag(element) == "cellXfs":
                styles = {str(i) for i, xf in enumerate(element) if xf.get("numFmtId") in formats}
                continue
            code = re.sub(r'"[^"]*"|\[[^]]*\]|[\\_*].', "", element.get("formatCode", ""))
            dated = re.search("[dmyhs]", code.lower())
            (formats.add if dated else formats.discard)(element.get("numFmtId", ""))
        return styles

    def read(self, name: str) -> Sheet:
        """Cells that are empty, or hold only spaces, are left out."""
        strings = [_text(item) for item in self._elements(self._parts.get("sharedStrings"), "si")]
        dates, sheet, row = self._date_styles(), Sheet(), -1
        for element in self._elements(self.sheets[name], "row", "mergeCell"):
            if reference := element.get("ref"):
                first, _, last = reference.partition(":")
                sheet.merged.append((*_place(first), *_place(last or first)))
                continue
            row, index = int(element.get("r", row + 2)) - 1, -1
            for cell in element:
                letters = cell.get("r", "").rstrip("0123456789")
                index = _column_index(letters) if letters else index + 1
                value = self._value(cell, strings, dates) if len(cell) else ""
                if not isinstance(value, str) or value.strip():
                    column = sheet.columns[index]
                    column.rows.append(row)
                    column.texts.append(value if isinstance(value, str) else None)
                    column.numbers.append(math.nan if isinstance(value, str) else value)
        return sheet

    def _value(self, cell: Element, strings: list[str], dates: set[str]) -> str | float:
        children, kind = {_local(child.tag): child for child in cell}, cell.get("t", "n")
        if "is" in children:
            return _text(children["is"])
        value = children["v"].text if "v" in children else None
        if value is None:  # a formula that was never worked out is not a blank
            return f"={children['f'].text or ''}" if "f" in children and kind != "str" else ""
        if kind == "s":
            return strings[int(value)]
        if kind != "n":
            return {"0": "false", "1": "true"}.get(value, value) if kind == "b" else value
        if cell.get("s", "0") in dates and 0 <= float(value) < 2_900_000:
            return str(self._epoch + timedelta(seconds=round(float(value) * 86_400)))
        return float(value)
