"""`mecjax info`."""

import os
import platform
from importlib import metadata

from mecjax import __version__

_LIBRARIES = (
    *("jax", "jaxlib", "numpy", "optax", "scipy", "polars"),
    *("fastexcel", "xlsxwriter", "pyreadstat", "matplotlib", "distributed"),
)


def _version(library: str) -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "not installed"


def info() -> None:
    """Show versions and devices."""
    import polars as pl

    from mecjax.cli.output import emit
    from mecjax.scoring.devices import describe, mesh_of

    rows = {"mecjax": __version__, "python": platform.python_version()}
    rows |= {library: _version(library) for library in _LIBRARIES}
    rows |= {"devices": describe(mesh_of(None)), "cores": str(os.cpu_count())}
    emit([pl.DataFrame({"name": list(rows), "value": list(rows.values())})], None)
