"""The options of the one reader, added to every command that reads a file."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mecjax.tables.read_options import ReadOptions

if TYPE_CHECKING:
    from mecjax.tables.source import Source


FILE_HELP = (
    "CSV, TSV, JSON, Parquet, xlsx, SPSS, Stata, SAS or R; a zip of one, or a folder of parts; "
    "- for standard input."
)


def _option(
    kind: type, description: str, least: int | None = None, most: int | None = None
) -> object:
    panel = "Reading (detected unless given)"
    option = typer.Option(help=description, rich_help_panel=panel, min=least, max=most)
    return Annotated[kind | None, option]


_OPTIONS = {
    "encoding": _option(str, "Such as utf-8 or cp1252."),
    "delimiter": _option(str, "Such as ; or ::, or 'tab', or 'spaces' for runs of them."),
    "decimal": _option(str, "The decimal mark: . or ,"),
    "skip_rows": _option(int, "Rows above the header.", least=0, most=10**6),
    "header_rows": _option(int, "Rows that the header takes, or 0 for none.", least=0, most=100),
    "sheet": _option(str, "A workbook's sheet, or one of several R frames or JSON lists."),
}


def reads_a_file(command: Callable[..., None]) -> Callable[..., None]:
    """Offer the options above, and hand them to the command as its `reading`."""

    @wraps(command)
    def run(**options: object) -> None:
        given = {name: options.pop(name) for name in _OPTIONS}
        command(reading=ReadOptions(**given), **options)  # type: ignore[arg-type]

    parameters = dict(inspect.signature(command).parameters)
    del parameters["reading"]
    for name, annotation in _OPTIONS.items():
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters[name] = inspect.Parameter(name, keyword, default=None, annotation=annotation)
    run.__dict__["__signature__"] = inspect.Signature(list(parameters.values()))
    run.__annotations__ = {name: parameter.annotation for name, parameter in parameters.items()}
    return run


@contextmanager
def opened(file: Path, reading: ReadOptions, *, transpose: bool = False) -> Iterator["Source"]:
    """Open a table with these options."""
    from mecjax.tables.read import open_table
    from mecjax.tables.transposing import transposed

    with open_table(file, reading) as source:
        yield transposed(source) if transpose else source
