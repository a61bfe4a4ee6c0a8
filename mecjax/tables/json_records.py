"""JSON as records, read a block at a time.

A record's keys are the columns, and "review.stars" names a field within one. As in CSV, every cell
is text, and an absent key is a blank.
"""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import polars as pl

from mecjax.notes import counted, listing, note
from mecjax.tables.encodings import encoding_of, open_bytes
from mecjax.tables.json_blocks import Block, blocks, blocks_of, parsed, wrapped_lists
from mecjax.tables.json_keys import KeyPath, Keys
from mecjax.tables.json_tables import table_in
from mecjax.tables.lines import MOST_LINE_CHARACTERS, Text, unpacking
from mecjax.tables.lists import json_text
from mecjax.tables.read_options import ReadOptions
from mecjax.tables.source import MOST_COLUMNS, Batch, Source

SUFFIXES = (".json", ".jsonl", ".ndjson")

# In such a file, and in one of Spark's parts, a lone object is a record whatever it holds.
_ONE_RECORD_A_LINE = re.compile(r"\.(jsonl|ndjson)|^part-", re.IGNORECASE)

_OPENING_KEY = re.compile(r'\s*\{\s*"[^"]*"\s*:')
_ARRAY_OF_RECORDS = re.compile(r"\s*\[\s*(\{|\]\s*$)")
_RECORDS_UNDER_A_REMARK = re.compile(r'(?:\s*(?:```|//|#).*\n)+\s*(\[\s*)?\{\s*"')


def open_json(path: Path, name: str, options: ReadOptions) -> Source:
    """Find the keys of all records, which takes a pass of its own."""
    with unpacking(name):
        text = Text(path, name, encoding_of(path, name, options.encoding))
    read_blocks, unit = _records_in(text, options.sheet)
    keys = Keys(name)
    rows = 0
    for block in read_blocks():
        keys.add(block)
        rows += len(block.numbers)
        if len(keys.paths) > MOST_COLUMNS:
            raise ValueError(f"{name}: the records have over {MOST_COLUMNS:,} different keys.")

    columns = [path[0] for path in keys.paths if len(path) == 1]
    # A key that has a dot in it wins over a field of the same name.
    path_of = {".".join(path): path for path in keys.paths} | {key: (key,) for key in columns}

    def batches(wanted: list[str]) -> Iterator[Batch]:
        paths = {column: path_of.get(column, (column,)) for column in wanted}
        has_nested_cells = not keys.nested.isdisjoint(paths.values())
        for block in read_blocks():
            # Where Polars spells a list or an object, it leaves the escapes out.
            is_for_python = has_nested_cells and "\\" in block.text
            frame = None if is_for_python else _by_polars(block, paths)
            yield Batch(_by_python(block, paths, name) if frame is None else frame, block.numbers)

    source = Source(name, columns, batches, unit, rows, is_sparse=True)
    source.fields = [column for column, path in path_of.items() if len(path) > 1]
    if keys.repeated:
        key, line = keys.repeated
        source.warn(f"line {line}: the record repeats the key {key!r}. Its first value counts.")
    return source


def is_json(path: Path) -> bool:
    """Say whether a text file starts as JSON records do, whatever it is called."""
    with unpacking(str(path)), open_bytes(path) as file:
        start = file.read(1 << 16)
    # Only ASCII matters here, so this serves for every encoding.
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode(errors="replace")
    if _ARRAY_OF_RECORDS.match(text):
        return True
    is_named_json = not set(SUFFIXES).isdisjoint(suffix.lower() for suffix in path.suffixes)
    if not text.lstrip().startswith("{"):
        # A comment or a fence is no valid JSON, but as CSV the error would name a wrong cause.
        return is_named_json and bool(_RECORDS_UNDER_A_REMARK.match(text))
    with suppress(ValueError, RecursionError):
        return isinstance(json.loads(text.lstrip().partition("\n")[0]), dict)
    is_named_csv = path.suffix.lower() in (".csv", ".tsv")
    return is_named_json or (bool(_OPENING_KEY.match(text)) and not is_named_csv)


def _records_in(text: Text, wanted: str | None) -> tuple[Callable[[], Iterator[Block]], str]:
    """Return what reads the records, and what their numbers count."""
    if _ONE_RECORD_A_LINE.search(text.path.name):
        return partial(blocks, text, None), "line"
    wrapper_key = _key_of_the_records(text, wanted)
    if wrapper_key is None and (table := table_in(text)):
        note(f"{text.name}: reading {table.form}, {counted(len(table.records), 'row')} in all.")
        return partial(iter, list(blocks_of(table.records))), "record"
    return partial(blocks, text, wrapper_key), "line"


def _key_of_the_records(text: Text, wanted: str | None) -> str | None:
    """Find the list in a file such as {"total": 2, "data": [{...}, {...}]}, or return None."""
    keys: list[str] = []
    with suppress(ValueError, RecursionError):  # reading it by lines will name the place
        keys = wrapped_lists(text)
    if not keys:
        return None
    if wanted not in keys and keys == ["schema.fields", "data"]:  # pandas' orient="table"
        wanted = "data"
    if wanted not in keys and len(keys) > 1:
        if _is_one_line(text):  # so it is a record too
            return None
        raise ValueError(
            f"{text.name}: it holds several lists of records: {listing(keys)}. "
            "Choose one with `sheet`."
        )
    key = wanted if wanted in keys else keys[0]
    note(f"{text.name}: reading the records under {key!r}.")
    return key


def _is_one_line(text: Text) -> bool:
    with text.open_whole() as file:
        file.readline(MOST_LINE_CHARACTERS)
        return not file.read(MOST_LINE_CHARACTERS).strip()


def _by_polars(block: Block, paths: dict[str, KeyPath]) -> pl.DataFrame | None:
    """Parse a block quickly, or return None unless it is strict JSON of one shape."""
    parents = {path[:depth] for path in paths.values() for depth in range(1, len(path))}
    are_plain = not any(key.startswith("^") or key == "*" for path in parents for key in path)
    if not are_plain or not parents.isdisjoint(paths.values()):
        return None
    with suppress(pl.exceptions.PolarsError):
        frame = pl.read_ndjson(block.text.encode(), schema=_schema(list(paths.values())))
        if len(frame) == len(block.numbers):
            return pl.DataFrame({name: _field(frame, path) for name, path in paths.items()})
    return None


def _schema(paths: list[KeyPath]) -> dict[str, pl.DataType]:
    below = defaultdict(list)
    for key, *rest in paths:
        below[key].append(tuple(rest))
    return {
        key: pl.Struct(_schema(rests)) if rests[0] else pl.String() for key, rests in below.items()
    }


def _field(frame: pl.DataFrame, path: KeyPath) -> pl.Series:
    series = frame.get_column(path[0])
    return _field(series.struct.unnest(), path[1:]) if path[1:] else series


def _by_python(block: Block, paths: dict[str, KeyPath], name: str) -> pl.DataFrame:
    """Parse a block that may hold NaN, and spell its cells as Polars would."""
    decoder = json.JSONDecoder(object_pairs_hook=_with_first_values)
    numbered = zip(block.text.split("\n"), block.numbers, strict=True)
    records = [parsed(decoder, line, dict, name, number) for line, number in numbered]
    cells = {
        name: [json_text(_at(record, path)) for record in records] for name, path in paths.items()
    }
    return pl.DataFrame(cells, dict.fromkeys(paths, pl.String))


def _with_first_values(pairs: list[tuple[str, object]]) -> dict[str, object]:
    return dict(pairs) | dict(reversed(pairs))


def _at(value: object, path: KeyPath) -> object:
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return value
