"""Options that several commands share."""

import math
import os
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer.models import OptionInfo

from mecjax.defaults import TABLE_MEASURES


def option(description: str, metavar: str | None = None, *, panel: str | None = None) -> OptionInfo:
    """Make an option that takes a value, perhaps in one of the panels of the help."""
    return typer.Option(help=description, metavar=metavar, rich_help_panel=panel)


def switch(name: str, description: str, *, panel: str | None = None) -> OptionInfo:
    """Make an option that takes no value. Given its name, it gets no twin that starts with --no."""
    return typer.Option(name, help=description, rich_help_panel=panel)


def _keep_jax_to(device: str | None) -> str | None:
    """Keep JAX from starting a GPU's plug-in, which takes time and may fail, if none is wanted."""
    if device == "cpu" and "jax" not in sys.modules:
        os.environ["JAX_PLATFORMS"] = "cpu"
    return device


Columns = Annotated[
    list[str] | None, option("The columns of counts; also r1..r5 or 'r*'.", "A,B,…")
]
Positions = Annotated[str | None, option("Where the bins lie, in the scale's own units.", "X,Y,…")]
Transpose = Annotated[
    bool, switch("--transpose", "The answers run down the rows, as in a crosstab.")
]
Ragged = Annotated[
    bool, switch("--ragged", "Blank cells at the end of a row mean a shorter scale.")
]
Agents = Annotated[int, option("Agents in each histogram of the corpus.")]
CorpusBins = Annotated[int, option("Bins in each histogram of the corpus.")]

Measures = Annotated[
    str, option("Names with commas between, such as mec,leik,mec(1,1).", panel="Scoring")
]
TableMeasures = Annotated[
    str | None,
    option(f"Such as mec,leik,mec(1,1). By default {','.join(TABLE_MEASURES)}.", panel="Scoring"),
]
Alpha = Annotated[float, option("The weight of group size, at least 1.", panel="Scoring")]
Beta = Annotated[float, option("The weight of distance, at least 1.", panel="Scoring")]
Radius = Annotated[
    float, option("People identify with those this near, as a part of the scale.", panel="Scoring")
]
Precision = Annotated[Literal["float64", "float32"], option("float32 is faster.", panel="Scoring")]
Device = Annotated[
    Literal["cpu", "gpu"] | None,
    typer.Option(
        help="By default, a GPU if there is one.", rich_help_panel="Scoring", callback=_keep_jax_to
    ),
]

Shrink = Annotated[
    bool,
    switch("--shrink", "Pull small rows' scores towards those of rows like them.", panel="Ranking"),
]
Prior = Annotated[
    float, option("Add this many people, who answer as all rows do together.", "K", panel="Ranking")
]
MinN = Annotated[int, option("Leave out rows of fewer people.", "N", panel="Ranking")]
Top = Annotated[
    int | None, option("Keep the N highest by the first measure.", "N", panel="Ranking")
]

Level = Annotated[
    float | None, option("Add intervals at this level, such as 0.95.", panel="Intervals")
]
Replicates = Annotated[int, option("How many bootstrap samples.", panel="Intervals")]
Resampling = Annotated[
    Literal["multinomial", "poisson"],
    option("poisson is much faster on many rows of plain counts.", panel="Intervals"),
]
Seed = Annotated[int, option("The same seed gives the same intervals.", panel="Intervals")]

Output = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        help="Write .csv, .tsv, .parquet, .json or .xlsx.",
        rich_help_panel="Output",
    ),
]
Plot = Annotated[Path | None, option("Draw the result as .png, .pdf or .svg.", panel="Output")]


def number_list(text: str | None, option: str) -> list[float] | None:
    """Read a list such as "1,2.5,4"."""
    if text is None:
        return None
    pieces = text.replace(",", " ").split()
    try:
        numbers = [float(piece) for piece in pieces]
    except ValueError:
        numbers = []
    if not numbers or not all(map(math.isfinite, numbers)):
        raise ValueError(
            f"{option} must be numbers with commas between, such as 0,0.5,1; got {text!r}"
        )
    for piece, number in zip(pieces, numbers, strict=True):
        if piece.lstrip("+-").isdigit() and int(piece) != number:
            raise ValueError(f"{option}: {piece} has too many digits. Use a coarser unit.")
    return numbers


def needs_a_file(**options: object) -> None:
    """Refuse options that would be ignored without a file."""
    for name, value in options.items():
        if value:
            option = "--" + name.replace("_", "-")
            raise ValueError(f"{option} describes a file, but no FILE was given. Name the file.")
