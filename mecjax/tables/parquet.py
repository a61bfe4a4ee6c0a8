"""Parquet files and folders of them, in and out, in flat memory."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import polars as pl
from polars.io.plugins import register_io_source

from mecjax.tables.source import Batch, Source

_BATCH_CELLS = 5_000_000
_ROW_GROUP = 262_144


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        cause = str(error).splitlines()[0]
        raise ValueError(
            f"{name}: cannot read the Parquet file ({cause}). Write it again."
        ) from None


def open_parquet(path: Path, name: str) -> Source:
    """Columns keep their types."""
    with _reading(name):
        table = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        columns, rows = table.collect_schema().names(), table.select(pl.len()).collect().item()
    step = max(1, _BATCH_CELLS // (_ROW_GROUP * max(len(columns), 1))) * _ROW_GROUP

    def batches() -> Iterator[Batch]:
        for start in range(0, max(rows, 1), step):
            with _reading(name):
                frame = table.slice(start, step).collect()
            yield Batch(frame, range(start + 1, start + 1 + len(frame)))

    return Source(name, columns, batches, rows=rows)


def partitions(folder: Path) -> list[Path]:
    """The Parquet files under a folder, relative to it, with part-2 before part-10."""
    found = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    visible = (path for path in found if not any(part[0] in "._" for part in path.parts))
    return sorted(
        (path for path in visible if path.suffix.lower() in (".parquet", ".pq")),
        key=lambda path: (
            re.sub(r"\d+", lambda digits: digits[0].zfill(24), path.as_posix()),
            path,
        ),
    )


def read_metadata(path: Path) -> dict[str, str]:
    """A file's key-value metadata."""
    with _reading(str(path)), path.open("rb") as file:
        return pl.read_parquet_metadata(file)


def write_parquet(
    frames: Iterator[pl.DataFrame], path: Path, metadata: dict[str, str] | None
) -> None:
    """Polars pulls the frames from a thread of its own, and encodes while the next is made."""
    head = next(frames)
    failures: list[BaseException] = []

    def pull(*_: Any) -> Iterator[pl.DataFrame]:
        try:
            yield from chain([head], frames)
        except Exception as error:  # Polars would wrap it in an error of its own
            failures.append(error)

    try:
        with path.open("wb") as file:
            stream = register_io_source(pull, schema=head.schema)
            stream.sink_parquet(file, row_group_size=_ROW_GROUP, metadata=metadata)
    except pl.exceptions.PolarsError as error:
        raise OSError(str(error).splitlines()[0]) from None
    if failures:
        raise failures[0]
