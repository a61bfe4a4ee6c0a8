"""`mecjax info`."""

import platform
from importlib import metadata
from typing import Annotated

import typer

from mecjax import __version__
from mecjax.defaults import cores
from mecjax.notes import note

_LIBRARIES = (
    *("jax", "jaxlib", "numpy", "optax", "scipy", "polars"),
    *("pyarrow", "xlsxwriter", "pyreadstat", "matplotlib", "distributed"),
)


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "not installed"


def info(
    check: Annotated[
        bool, typer.Option("--check", help="Test the solver's accuracy and speed on this device.")
    ] = False,
) -> None:
    """Show versions and devices.

    Example: mecjax info
    """
    import polars as pl

    from mecjax.cli.output import emit
    from mecjax.scoring.devices import describe, mesh_of

    if check:
        return _check(describe(mesh_of(None)))
    rows = {"mecjax": __version__, "python": platform.python_version()}
    rows |= {library: _version(library) for library in _LIBRARIES}
    rows |= {"devices": describe(mesh_of(None)), "cores": str(cores())}
    return emit([pl.DataFrame({"name": list(rows), "value": list(rows.values())})], None)


def _check(devices: str) -> None:
    import polars as pl

    from mecjax.cli.output import emit, progress
    from mecjax.scoring.selfcheck import findings

    note(f"The tuned solver against bisection, on hard rows, on {devices}. Times are for one row.")
    with progress("Checking"):
        table = pl.DataFrame(list(findings()))
    emit([table], None)
    if not table["passed"].all():
        note("error: the tuned solver misses its accuracy here. Please report this table.")
        raise typer.Exit(1)
