"""R's data frames, from `.rds` and `.rda` files."""

import bz2
import gzip
import lzma
import re
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from io import BufferedIOBase
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from mecjax.extras import require
from mecjax.notes import listing, note
from mecjax.tables.labelled import labels_of_answers, tidied
from mecjax.tables.read_options import ReadOptions
from mecjax.tables.source import Batch, Source, unused_name

if TYPE_CHECKING:
    from rdata.parser import RObject

SUFFIXES = (".rds", ".rda", ".rdata")

_START = re.compile(rb"RD[XA][23]\n|X\n\0\0\0[\2\3]")
_UNPACKERS: dict[bytes, Callable[[Path], BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_CLASSES = ("data.frame", "factor", "Date", "POSIXct", "integer64", "haven_labelled", "labelled")
_CODE = ("CLO", "ENV", "PROM", "LANG", "BCODE", "WEAKREF")
_ROW_NAMES = "row_name"


class _Object(NamedTuple):
    """An R value that has a class. The library would convert it by way of pandas, and lose some."""

    value: object
    attributes: Mapping[str, object]

    def listed(self, attribute: str) -> list[object]:
        """Return the entries of an attribute, which may be absent."""
        return np.asarray(self.attributes.get(attribute, [])).tolist()

    def inherits(self, kind: str) -> bool:
        return kind in self.listed("class")


def open_r_frame(path: Path, name: str, options: ReadOptions) -> Source:
    """Open one data frame. A factor's levels are its categories, in their order."""
    frame = _chosen(_frames_in(_load(path, name, options.encoding)), name, options.sheet)
    columns = _columns_of(frame, name)

    def batches(wanted: list[str]) -> Iterator[Batch]:
        table = pl.DataFrame({column: _series(source, column, columns) for column in wanted})
        yield Batch(table, range(1, len(table) + 1))

    source = Source(name, list(columns), batches)
    classed = {column: vector for column, vector in columns.items() if isinstance(vector, _Object)}
    factors = {column: vector for column, vector in classed.items() if vector.inherits("factor")}
    source.categories = lambda column: _levels(factors[column]) if column in factors else None
    source.unordered = frozenset(
        key for key, vector in factors.items() if not vector.inherits("ordered")
    )
    for column, vector in classed.items():
        source.aliases[column] = list(map(str, vector.listed("label")))
        source.labels[column] = _value_labels(vector)
    return source


def is_from_r(path: Path) -> bool:
    """Say whether a file starts as R's do, once it is unpacked."""
    with path.open("rb") as file:
        start = file.read(8)
    for mark, unpack in _UNPACKERS.items():
        if start.startswith(mark):
            with suppress(OSError, EOFError, zlib.error, lzma.LZMAError), unpack(path) as packed:
                start = packed.read(8)
    return bool(_START.match(start))


def _load(path: Path, name: str, encoding: str | None) -> object:
    library = require("rdata", "formats", f"Reading {name}")
    try:
        # It warns of each class that it has no constructor for, such as a tibble's.
        with warnings.catch_warnings(action="ignore"):
            parsed = library.parser.parse_file(path, extension="")
            _drop_code(parsed.object)
            constructors = dict.fromkeys(_CLASSES, _Object)
            return library.conversion.convert(parsed, constructors, default_encoding=encoding)
    except Exception as error:  # on a damaged file the library may raise anything
        raise ValueError(f"{name}: cannot read the R file ({error}). Save it again.") from None


def _drop_code(saved: "RObject") -> None:
    """Turn functions and the like into NULL, at any depth. The library fails on many of them."""
    waiting: list[object] = [saved]
    while waiting:
        node = waiting.pop()
        if not isinstance(node, type(saved)):
            continue
        if node.info.type.name in _CODE:
            node.info.type = type(node.info.type).NILVALUE
            node.info.object, node.attributes, node.value = False, None, None
        waiting.append(node.attributes)
        if node.info.type.name in ("LIST", "VEC"):
            waiting += node.value


def _frames_in(saved: object) -> dict[str, _Object]:
    """Find the data frames by their names. One that is saved alone has none."""
    named = saved if isinstance(saved, Mapping) else {"": saved}
    objects = {str(key): member for key, member in named.items() if isinstance(member, _Object)}
    return {key: member for key, member in objects.items() if member.inherits("data.frame")}


def _chosen(frames: dict[str, _Object], name: str, wanted: str | None) -> _Object:
    names = list(frames)
    if not frames:
        raise ValueError(f"{name}: it holds no data frame. Save one, as with as.data.frame().")
    if wanted is None or names == [""]:
        if len(frames) > 1:
            note(f"{name}: reading the first frame of {listing(names)}; `sheet` chooses another.")
        return frames[names[0]]
    if wanted not in frames:
        raise ValueError(f"{name}: there is no frame {wanted!r}. The frames are {listing(names)}.")
    return frames[wanted]


def _columns_of(frame: _Object, name: str) -> dict[str, object]:
    """Return the columns by their names, after the rows' names if those are words."""
    value = frame.value
    if not isinstance(value, Mapping) or not 0 < len(value) == len(frame.listed("names")):
        raise ValueError(f"{name}: each of its columns needs a name of its own. Rename them.")
    columns = {str(key): vector for key, vector in value.items()}
    row_names = np.asarray(frame.attributes.get("row.names", []))
    if row_names.dtype.kind != "U":
        return columns
    return {unused_name(_ROW_NAMES, columns): row_names} | columns


def _series(source: Source, name: str, columns: dict[str, object]) -> pl.Series:
    column = columns[name]
    try:
        return _of_a_class(column) if isinstance(column, _Object) else tidied(_plain(column), [])
    except (TypeError, ValueError, pl.exceptions.PolarsError):
        raise source.error(f"column {name!r} is no plain vector or list. Drop it in R.") from None


def _plain(vector: object) -> pl.Series:
    """Convert a vector or a list of them, with null for NA."""
    if isinstance(vector, list):
        return pl.Series([_plain(entry).cast(pl.String) for entry in vector])
    if vector is None:
        return pl.Series([], dtype=pl.String)
    array = np.asarray(vector)
    if array.ndim != 1:
        raise TypeError("a matrix")
    if array.dtype.kind in "UO":
        return pl.Series(array.tolist(), dtype=pl.String)
    is_masked = np.ma.getmaskarray(vector if np.ma.isMaskedArray(vector) else array)
    return pl.Series(array, nan_to_null=True).set(pl.Series(is_masked), None)


def _of_a_class(column: _Object) -> pl.Series:
    if column.inherits("integer64"):  # stored in the bytes of floats
        numbers = np.asarray(column.value, float).view(np.int64)
        return pl.Series(numbers).replace(np.iinfo(np.int64).min, None)
    values = _plain(column.value)
    if column.inherits("factor"):
        levels = pl.Series(column.listed("levels"), dtype=pl.Enum(_levels(column)))
        return levels.gather(values - 1)
    if column.inherits("Date"):
        return values.cast(pl.Int32).cast(pl.Date)
    if column.inherits("POSIXct"):
        microseconds = (values.cast(pl.Float64) * 1e6).round().cast(pl.Int64)
        return _in_its_zone(microseconds.cast(pl.Datetime("us", "UTC")), column.listed("tzone"))
    return tidied(values, _missing_ranges_in_r(column))


def _in_its_zone(times: pl.Series, zones: list[object]) -> pl.Series:
    """Keep UTC where R names no zone, as it then means that of whoever opens the file."""
    if zones and zones[0]:
        with suppress(pl.exceptions.PolarsError):  # a name that only some systems know
            return times.dt.convert_time_zone(str(zones[0]))
    return times


def _levels(factor: _Object) -> list[str]:
    return [str(level) for level in factor.listed("levels") if level is not None]


def _missing_ranges_in_r(column: _Object) -> list[tuple[float, float]]:
    """Return the codes that haven has kept from SPSS as declared missing."""
    ranges = [(code, code) for code in column.listed("na_values")]
    if ends := column.listed("na_range"):
        ranges.append((ends[0], ends[1]))
    return ranges  # type: ignore[return-value]


def _value_labels(column: _Object) -> dict[float | str, str]:
    """Return haven's labels. The library keeps the names of numbers as their coordinates."""
    codes = column.attributes.get("labels")
    names = getattr(codes, "coords", {}).values()
    if not names:
        return {}
    pairs = zip(np.asarray(codes).tolist(), np.asarray(*names).tolist(), strict=True)
    labels = {code: label for code, label in pairs if not np.isnan(code)}
    return labels_of_answers(labels, False, _missing_ranges_in_r(column))
