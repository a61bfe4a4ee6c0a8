"""Start JAX so that it takes a GPU's memory as it is needed, and not three quarters at once."""

import os
from functools import cache

import jax

_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"
_MEMORY_SETTINGS = (
    _PREALLOCATE,
    "XLA_PYTHON_CLIENT_ALLOCATOR",
    "XLA_PYTHON_CLIENT_MEM_FRACTION",
    "XLA_CLIENT_MEM_FRACTION",
)


@cache
def start_jax() -> None:
    """Start JAX's back ends. If they run already, or the user has set anything, nothing changes."""
    if any(name in os.environ for name in _MEMORY_SETTINGS):
        jax.device_count()
        return
    os.environ[_PREALLOCATE] = "false"
    try:
        jax.device_count()
    finally:  # JAX has read it, and the user's child processes are not ours to set up
        os.environ.pop(_PREALLOCATE, None)
