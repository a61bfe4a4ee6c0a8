"""How many rows a device takes at a time."""

from collections.abc import Sequence
from itertools import pairwise

from jax.sharding import Mesh

from mecjax.backends.jax import BLOCK_ENTRIES, rows_that_fit
from mecjax.devices.mesh import are_accelerators

# An accelerator needs a large chunk to be kept busy, and a small call should not pay for one. Each
# size compiles anew, so there are few. These are reasoned, not measured.
_ACCELERATOR_ENTRIES = [2**14, 2**17, 2**20, 2**23]

# CPU devices share their cores, so they share this many entries. The first is a millisecond's work.
# The second saves a fifth of the time, if there are enough chunks to make up for the padding.
_CPU_ENTRIES = [2 * BLOCK_ENTRIES, 8 * BLOCK_ENTRIES]
FEWEST_LARGE_CHUNKS_ON_A_CPU = 8


def chunk_sizes(mesh: Mesh, entries_a_row: int) -> list[int]:
    """List the counts of rows that one device may take at a time, from small to large."""
    if are_accelerators(mesh):
        sizes = _ACCELERATOR_ENTRIES
    else:
        sizes = [max(entries // mesh.size, min(_ACCELERATOR_ENTRIES)) for entries in _CPU_ENTRIES]
    return [rows_that_fit(entries, entries_a_row) for entries in sizes]


def size_for(rows: int, mesh: Mesh, sizes: Sequence[int]) -> int:
    """Choose the largest size that each device can fill, so that under half of all is padding."""
    chunks = 1 if are_accelerators(mesh) else FEWEST_LARGE_CHUNKS_ON_A_CPU
    share = rows // (mesh.size * chunks)
    return max((size for size in sizes if size <= share), default=min(sizes))


def even_parts(count: int, devices: int) -> list[range]:
    """Split the rows into ranges whose lengths differ by at most 1."""
    bounds = [count * device // devices for device in range(devices + 1)]
    return [range(start, stop) for start, stop in pairwise(bounds)]
