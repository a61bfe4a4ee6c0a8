"""The command `mecjax info`."""

import platform
from importlib import metadata
from typing import Annotated

import typer

from mecjax import __version__
from mecjax.cli import options as o
from mecjax.defaults import cores
from mecjax.notes import note

_LIBRARIES = (
    *("jax", "jaxlib", "numpy", "optax", "scipy", "polars"),
    *("pyarrow", "xlsxwriter", "pyreadstat", "matplotlib", "distributed"),
)


def info(
    check: Annotated[
        bool, o.switch("--check", "Test the accuracy and the speed on these devices.")
    ] = False,
) -> None:
    """Show versions and devices.

    Example: mecjax info
    """
    import polars as pl

    from mecjax.cli.output import emit
    from mecjax.devices.mesh import describe, mesh_of

    if check:
        return _check()
    rows = {"mecjax": __version__, "python": platform.python_version()}
    rows |= {library: _version(library) for library in _LIBRARIES}
    rows |= {"devices": describe(mesh_of(None)), "cores": str(cores())}
    return emit([pl.DataFrame({"name": list(rows), "value": list(rows.values())})], None)


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "not installed"


def _check() -> None:
    import jax
    import polars as pl

    from mecjax.cli.output import emit, progress
    from mecjax.devices.mesh import describe, mesh_of
    from mecjax.pipeline.self_check.calls import call_findings
    from mecjax.pipeline.self_check.jobs import job_findings, rates
    from mecjax.pipeline.self_check.solver import findings

    mesh = mesh_of(None)
    note(f"mecjax {__version__}, jax {_version('jax')}, on {describe(mesh)}.")
    note("The tuned solver against bisection, on hard rows. Times are for one row.")
    with progress("Checking"), jax.default_device(mesh.devices[0]):
        table = pl.DataFrame(list(findings(mesh)))
    emit([table], None)

    with progress("Calling"), jax.default_device(mesh.devices[0]):
        calls = list(call_findings())
    for call in calls:
        note(
            f"With exponents that are {call.exponents}, values are off by {call.value_error:.0e}, "
            f"points by {call.point_error:.0e} and gradients by {call.gradient_error:.0e}: "
            f"{'passed' if call.passed else 'FAILED'}."
        )

    with progress("Running whole jobs"):
        jobs = list(job_findings())
        speeds = list(rates(mesh))
    for job in jobs:
        verdict = "passed" if job.passed else f"FAILED, as the limit is {job.limit:.0e}"
        note(f"A small {job.job} differs from the CPU's by {job.difference:.1e}: {verdict}.")
    for device, by_precision in speeds:
        figures = [f"{rate:,.0f} in {precision}" for precision, rate in by_precision.items()]
        note(f"Rows a second on {device}: {', '.join(figures)}.")

    verdicts = [*table["passed"], *(call.passed for call in calls), *(job.passed for job in jobs)]
    if not all(verdicts):
        note("error: mecjax misses its accuracy here. Please report all of the above.")
        raise typer.Exit(1)
