"""Whether a job runs on JAX or on NumPy.

JAX is several times as fast, but takes seconds to load and to compile. So a small job runs on
NumPy. The choice depends on the call, on the size of its input and on what is installed. It never
depends on earlier calls, so the same call always gives the same bits.
"""

import os
import sys
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import ParamSpec, TypeGuard, TypeVar

import numpy as np

from mecjax.defaults import is_accelerator

# From this many masses on, a whole process ends sooner on JAX: `python -m benchmarks crossover`.
MOST_MASSES_ON_NUMPY = 25_000_000

# With an accelerator, the kernel's own time drops out. This size is reasoned, not measured.
MOST_MASSES_BESIDE_AN_ACCELERATOR = 5_000_000

# A measure that compares all pairs of this many bins takes NumPy as long as MEC does.
_PAIRWISE_BINS_PER_MEC = 10

# The name of the namespace package, and of the entry points, in which JAX finds plug-ins for GPUs.
_PLUGINS = "jax_plugins"

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def on_the_host(
    traceable: str,
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Mark a host function. If JAX traces it, its error names what to use instead."""

    def decorate(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        @wraps(function)
        def explained(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
            try:
                return function(*args, **kwargs)
            except Exception as error:
                # Only a call that has failed pays for the search through its arguments.
                if not _comes_from_tracing(error, (args, kwargs)):
                    raise
                raise ValueError(
                    f"mecjax.{function.__name__} works on the host, so it cannot run under jit, "
                    f"grad or vmap. There, use {traceable}."
                ) from None

        return explained

    return decorate


def _comes_from_tracing(error: Exception, arguments: object) -> bool:
    """Say whether an argument is traced, or a value that was made from them."""
    jax = sys.modules.get("jax")
    if jax is None:
        return False
    if isinstance(error, jax.errors.JAXTypeError):
        return True
    if isinstance(arguments, dict):
        arguments = list(arguments.values())
    if isinstance(arguments, list | tuple):
        return any(_comes_from_tracing(error, argument) for argument in arguments)
    return isinstance(arguments, jax.core.Tracer)


def check_device(device: str | None) -> None:
    """Refuse a name that is no kind of device, without importing JAX."""
    if device not in (None, "cpu", "gpu"):
        raise ValueError(f"device must be 'cpu' or 'gpu', got {device!r}")


def is_jax_array(value: object) -> TypeGuard[np.ndarray]:
    """Say whether this is a JAX array. Code that asks treats it as it would one of NumPy's."""
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(value, jax.Array)


def has_jax_arrays(*arguments: object) -> bool:
    """Say whether any argument is a JAX array, or a list of rows that holds one."""
    jax = sys.modules.get("jax")
    if jax is None:
        return False
    for argument in arguments:
        candidates = argument if isinstance(argument, list | tuple) else [argument]
        kinds = set(map(type, candidates))
        if any(issubclass(kind, jax.Array) for kind in kinds):
            return True
    return False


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
