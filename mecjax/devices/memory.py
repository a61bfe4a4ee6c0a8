"""How much of the devices' memory is free, and what it looks like when that runs out."""

import math

from jax.sharding import Mesh


class OutOfMemoryError(ValueError):
    """The devices cannot hold the least that a job needs."""


def free_bytes(mesh: Mesh) -> float:
    """Return what JAX may still take on the fullest device, rounded down to a power of two.

    A CPU tells nothing, and counts as infinite. What other processes hold is not known either.
    """
    free = math.inf
    for device in mesh.devices:
        stats = device.memory_stats() or {}
        if stats.get("bytes_limit"):
            free = min(free, stats["bytes_limit"] - stats.get("bytes_in_use", 0))
    if free == math.inf:
        return free
    return 2 ** math.floor(math.log2(max(free, 1)))


def is_lack_of_memory(error: Exception) -> bool:
    """Recognize XLA's errors for it, which come as more than one class."""
    text = str(error)
    return "RESOURCE_EXHAUSTED" in text or "Out of memory" in text
