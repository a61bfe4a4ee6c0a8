"""Whether a job runs on JAX or on NumPy.

JAX is several times as fast, but takes seconds to load and to compile. So a small job runs on
NumPy. The choice depends on the call, on the size of its input and on what is installed. It never
depends on earlier calls, so the same call always gives the same bits.
"""

import os
import sys
from functools import cache
from pathlib import Path

from mecjax.defaults import is_accelerator

# From this many masses on, a whole process ends sooner on JAX: `python -m benchmarks crossover`.
MOST_MASSES_ON_NUMPY = 25_000_000

# With an accelerator, the kernel's own time drops out. This size is reasoned, not measured.
MOST_MASSES_BESIDE_AN_ACCELERATOR = 5_000_000

# A measure that compares all pairs of this many bins takes NumPy as long as MEC does.
_PAIRWISE_BINS_PER_MEC = 10

# The name of the namespace package, and of the entry points, in which JAX finds plug-ins for GPUs.
_PLUGINS = "jax_plugins"


def check_device(device: str | None) -> None:
    """Refuse a name that is no kind of device, without importing JAX."""
    if device not in (None, "cpu", "gpu"):
        raise ValueError(f"device must be 'cpu' or 'gpu', got {device!r}")


def is_large(rows: float, bins: int, *, pairwise: bool = False) -> bool:
    """Say whether a job is worth compiling for. A `pairwise` one compares every two bins."""
    masses = rows * bins
    if pairwise:
        masses *= max(1, bins / _PAIRWISE_BINS_PER_MEC)
    if masses > MOST_MASSES_ON_NUMPY:
        return True
    if masses <= MOST_MASSES_BESIDE_AN_ACCELERATOR:
        return False
    return is_accelerator("gpu" if has_accelerator_plugin() else "cpu")


@cache
def has_accelerator_plugin() -> bool:
    """Look for an accelerator's plug-in where JAX would, without importing either."""
    from importlib import metadata

    if metadata.entry_points(group=_PLUGINS):
        return True
    # An uninstalled plug-in can leave its empty folder behind.
    folders = [Path(folder, _PLUGINS) for folder in sys.path]
    return any(os.path.isdir(folder) and any(folder.rglob("*.py")) for folder in folders)
