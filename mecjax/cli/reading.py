"""The options of the one reader, added to every command that reads a file."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from mecjax.tables.source import Source

Reading = dict[str, Any]

FILE_HELP = (
    "CSV, TSV, JSON, Parquet, xlsx, SPSS, Stata or SAS; a zip of one, or a folder of parts; "
    "- for standard input."
)


def _option(kind: Any, description: str, **more: Any) -> Any:
    panel = "Reading (detected unless given)"
    return Annotated[kind | None, typer.Option(help=description, rich_help_panel=panel, **more)]


_OPTIONS = {
    "encoding": _option(str, "Such as utf-8 or cp1252."),
    "delimiter": _option(str, "One character, or 'tab'."),
    "decimal": _option(str, "The decimal mark: . or ,"),
    "skip_rows": _option(int, "Rows above the header.", min=0, max=10**6),
    "header_rows": _option(int, "Rows that the header takes.", min=1, max=100),
    "sheet": _option(str, "The name of a workbook's sheet."),
}


def reads_a_file(command: Callable[..., None]) -> Callable[..., None]:
    """Offer the options above, and hand them to the command as its `reading`."""

    @wraps(command)
    def run(**options: Any) -> None:
        command(reading={name: options.pop(name) for name in _OPTIONS}, **options)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
    keyword = inspect.Parameter.KEYWORD_ONLY
    added = [inspect.Parameter(k, keyword, default=None, annotation=v) for k, v in _OPTIONS.items()]
    run.__dict__["__signature__"] = inspect.Signature(own + added)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
    return run


@contextmanager
def opened(file: Path, reading: Reading, *, transpose: bool = False) -> Iterator["Source"]:
    """Open a table with these options."""
    from mecjax.tables.read import open_table
    from mecjax.tables.source import ReadOptions
    from mecjax.tables.transposed import transposed

    with open_table(file, ReadOptions(**reading)) as source:
        yield transposed(source) if transpose else source
