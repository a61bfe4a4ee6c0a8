"""NumPy or JAX, whichever finishes sooner. JAX is faster, but must be imported and must compile.

Costs are in seconds on the benchmark machine. Only their ratios matter, and those vary little.
"""

import sys
from collections import Counter
from collections.abc import Hashable
from typing import Any

_IMPORTING = 0.7
_ONE_CALL = 0.004

# What NumPy has spent so far on each kind of work.
_spent: Counter[Hashable] = Counter()


def check_device(device: str | None) -> None:
    """Without importing JAX."""
    if device not in (None, "cpu", "gpu"):
        raise ValueError(f"device must be 'cpu' or 'gpu', got {device!r}")


def on_a_device(*arrays: Any) -> bool:
    """Whether any of these is a JAX array."""
    array_type = getattr(sys.modules.get("jax"), "Array", ())
    return any(isinstance(array, array_type) for array in arrays)


def prefers_jax(kind: Hashable, seconds: float, compiling: float, to_come: float = 0) -> bool:
    """For work that would take NumPy these seconds, in a job that would take it `to_come`.

    A process stays on NumPy until that has cost as much as moving over does. So it never spends
    more than twice what it would with hindsight.
    """
    if seconds < _ONE_CALL:
        return False
    _spent[kind] += seconds  # type: ignore[assignment]
    return max(_spent[kind], to_come) > compiling + _IMPORTING * ("jax" not in sys.modules)
