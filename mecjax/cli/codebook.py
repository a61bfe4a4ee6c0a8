"""The command `mecjax codebook`."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from mecjax.cli import options as o
from mecjax.cli.file_options import FILE_HELP, opened, reads_a_file
from mecjax.notes import note
from mecjax.tables.read_options import ReadOptions


@reads_a_file
def codebook(
    file: Annotated[Path, typer.Argument(help=FILE_HELP)],
    *,
    output: o.Output = None,
    reading: ReadOptions,
) -> None:
    """List each column's scale and non-answers, to review and pass to survey --codebook.

    Example: mecjax codebook examples/release.sav -o book.csv
    """
    from mecjax.cli.output import check_outputs, emit, writes_delimited_text
    from mecjax.surveys.codebook import guarded, make_codebook

    check_outputs(file, output, None)
    with opened(file, reading) as source:
        book = make_codebook(source)
    counts = Counter(book["status"])
    sure, check, none = counts["sure"], counts["check"], counts["none"]
    note(f"Scales: {sure:,} sure, {check:,} to check, {none:,} absent.")
    emit([guarded(book) if writes_delimited_text(output) else book], output)
