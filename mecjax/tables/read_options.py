"""What a user may say of how a file is written. Unlike the readers, this loads no Polars."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """Each option settles something that is otherwise detected."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    skip_rows: int | None = None
    header_rows: int | None = None
    sheet: str | None = None
