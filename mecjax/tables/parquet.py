"""Parquet files and folders of them, in and out, in flat memory."""

import json
import os
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from itertools import chain
from pathlib import Path
from queue import Empty, Full, Queue

import polars as pl
from polars.io.plugins import register_io_source

from mecjax.extras import require
from mecjax.tables.cells import allow_offsets
from mecjax.tables.source import Batch, Source, only

MOST_ROWS = 2**32 - 1

_BATCH_CELLS = 5_000_000
_ROW_GROUP = 262_144
_READING = threading.RLock()


def open_parquet(path: Path, name: str) -> Source:
    """Open a Parquet file. Its columns keep their types."""
    with _reading(name):
        table = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        schema, rows = table.collect_schema(), table.select(pl.len()).collect().item()
    places = {column: i for i, column in enumerate(schema)}

    def batches(columns: list[str]) -> Iterator[Batch]:
        step = _rows_a_batch(len(columns))
        wanted = table.select(pl.nth([places[column] for column in columns]))
        for start in range(0, max(rows, 1), step):
            with _reading(name):
                frame = wanted.slice(start, step).collect()
            yield Batch(only(frame, columns), range(start + 1, start + 1 + len(frame)))

    ordered_by_pandas = cache(lambda: _ordered_by_pandas(path))

    def categories(column: str) -> list[str] | None:
        if column in ordered_by_pandas():
            return _stored_categories(path, column, ordered_by_pandas()[column])
        dtype = schema.get(column)
        return dtype.categories.to_list() if isinstance(dtype, pl.Enum) else None

    source = Source(name, list(schema), batches, rows=rows, categories=categories)
    source.numeric = frozenset(column for column, dtype in schema.items() if dtype.is_numeric())
    return source


@contextmanager
def _panics_hidden() -> Iterator[None]:
    """Shut descriptor 2, where Rust reports a panic, if Python writes its errors elsewhere."""
    elsewhere = False
    with suppress(OSError, ValueError, AttributeError):
        elsewhere = sys.stderr.fileno() != 2
    if not elsewhere:
        yield
        return
    with _READING, open(os.devnull, "wb") as nowhere:
        before = os.dup(2)
        try:
            os.dup2(nowhere.fileno(), 2)
            yield
        finally:
            os.dup2(before, 2)
            os.close(before)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    allow_offsets()
    try:
        with _panics_hidden():
            yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        if any(sign in str(error) for sign in ("pow(2, 32)", "bigidx", "rt64")):
            raise ValueError(
                f"{name}: one Parquet file may hold at most {MOST_ROWS:,} rows. "
                "Split it into a folder of files, which has no limit."
            ) from None
        cause = str(error).partition("\n")[0]
        raise ValueError(
            f"{name}: cannot read the Parquet file ({cause}). Write it again."
        ) from None


def _rows_a_batch(columns: int) -> int:
    """Return whole row groups if they fit. A part of a group costs nearly as much as all of it."""
    rows = _BATCH_CELLS // max(columns, 1)
    if rows >= _ROW_GROUP:
        return rows - rows % _ROW_GROUP
    return min(max(10 * rows, 1000), _ROW_GROUP)


def _ordered_by_pandas(path: Path) -> dict[str, int]:
    """Return the columns that pandas marked as ordered, each with its count of categories."""
    try:
        columns = json.loads(read_metadata(path)["pandas"])["columns"]
        facts = {column["field_name"]: column["metadata"] or {} for column in columns}
        return {name: fact["num_categories"] for name, fact in facts.items() if fact.get("ordered")}
    except (LookupError, TypeError, AttributeError, json.JSONDecodeError):
        return {}


def _stored_categories(path: Path, name: str, count: int) -> list[str] | None:
    """Read the order of such a column's categories, which Polars does not keep."""
    arrow = require("pyarrow.parquet", "formats", f"Reading the order of {name!r}")
    with arrow.ParquetFile(path) as file:
        chunks = file.read_row_group(0, [name])[0].chunks if file.num_row_groups else []
    found = getattr(chunks[0], "dictionary", []) if chunks else []
    return [str(value) for value in found] if len(found) == count else None


def read_metadata(path: Path) -> dict[str, str]:
    """Return a file's key-value metadata."""
    with _reading(str(path)), path.open("rb") as file:
        return pl.read_parquet_metadata(file)


def write_parquet(
    frames: Iterator[pl.DataFrame], path: Path, metadata: dict[str, str] | None
) -> None:
    """Write the frames.

    Polars encodes in a thread of its own, while this one makes the frames and heeds signals.
    """
    head = next(frames)
    waiting = Queue[pl.DataFrame](maxsize=1)
    ended = threading.Event()

    def pull(*_: object) -> Iterator[pl.DataFrame]:
        while not (ended.is_set() and waiting.empty()):
            with suppress(Empty):
                yield waiting.get(timeout=0.01)

    def sink() -> None:
        try:
            with path.open("wb") as file:
                stream = register_io_source(pull, schema=head.schema)
                stream.sink_parquet(file, row_group_size=_ROW_GROUP, metadata=metadata)
        except pl.exceptions.PolarsError as error:
            raise OSError(str(error).partition("\n")[0]) from None

    def hand_over(frame: pl.DataFrame) -> bool:
        """Wait until the writer has room, and say whether it is still at work."""
        while not writing.done():
            with suppress(Full):
                waiting.put(frame, timeout=0.1)
                return True
        return False

    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(sink)
        try:
            for frame in chain([head], frames):
                if not hand_over(frame):
                    break
        finally:
            ended.set()
        writing.result()
