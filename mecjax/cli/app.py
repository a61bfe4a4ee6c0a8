"""The `mecjax` program."""

from typing import Annotated

import typer

from mecjax import __version__
from mecjax.cli.codebook import codebook
from mecjax.cli.compare import compare
from mecjax.cli.corpus import corpus
from mecjax.cli.design import design
from mecjax.cli.examples import examples
from mecjax.cli.fit import fit
from mecjax.cli.info import info
from mecjax.cli.parsing import Command, Program
from mecjax.cli.score import score
from mecjax.cli.survey import survey
from mecjax.cli.tipping import tipping

app = typer.Typer(
    cls=Program, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
)
for command in (score, survey, codebook, corpus, compare, design, fit, tipping, examples, info):
    app.command(cls=Command)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"mecjax {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Measure opinion polarization by the Minimal Effort to Consensus (MEC).

    Example: mecjax examples && mecjax score examples/ratings.csv
    """
