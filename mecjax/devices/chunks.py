"""How many rows a device takes at a time, and how many such chunks are under way."""

from itertools import pairwise
from typing import NamedTuple

from jax.sharding import Mesh

from mecjax.backends.blocks import block_entries, rows_that_fit
from mecjax.devices.memory import free_bytes
from mecjax.devices.mesh import are_accelerators
from mecjax.devices.threads import MOST_THREADS

# An accelerator needs a large chunk to be kept busy, and a small call should not pay for one. Each
# size compiles anew, so there are few. Rows from the host take longer to arrive than to be scored,
# so their chunks stay small enough for one's copy to overlap with another's.
_ACCELERATOR_ENTRIES = [2**14, 2**17, 2**20, 2**23]
_SENT_CHUNKS_AT_ONCE = 8

# A chunk costs the host 1 to 2 ms, in which an H100 scores 50 million rows that it has made itself.
# The larger of these sizes hides that.
_MADE_ENTRIES = [*_ACCELERATOR_ENTRIES, 2**25, 2**27]
_MADE_CHUNKS_AT_ONCE = 2

# The chunks under way may take this much of an accelerator's memory for each entry of one.
_BYTES_AN_ENTRY = 64

# CPU devices share their cores, so they share this many blocks. The first is a millisecond's work.
# The second saves a fifth of the time, if there are enough chunks to make up for the padding.
_CPU_BLOCKS = [2, 8]
FEWEST_LARGE_CHUNKS_ON_A_CPU = 8


class Pace(NamedTuple):
    """The rows that each device takes in one chunk, and the chunks that are under way at once."""

    rows: int
    at_once: int = MOST_THREADS

    def with_less_memory(self) -> "Pace | None":
        """Halve the chunks, or else take one at a time. Return None if that is done already."""
        if self.rows > 1:
            return self._replace(rows=_odd(self.rows // 2))
        return Pace(rows=1, at_once=1) if self.at_once > 1 else None


def pace_for(mesh: Mesh, rows: int, entries_a_row: int, *, made_there: bool = False) -> Pace:
    """Choose the largest chunk that each device can fill, so that under half of all is padding.

    With `made_there`, the devices make the entries themselves, as they do replicates.
    """
    sizes = chunk_sizes(mesh, entries_a_row, made_there=made_there)
    if are_accelerators(mesh):
        fewest_chunks = 1
        at_once = _MADE_CHUNKS_AT_ONCE if made_there else _SENT_CHUNKS_AT_ONCE
    else:
        fewest_chunks = FEWEST_LARGE_CHUNKS_ON_A_CPU
        at_once = MOST_THREADS
    share = rows // (mesh.size * fewest_chunks)
    size = max((size for size in sizes if size <= share), default=min(sizes))
    return Pace(size, at_once)


def chunk_sizes(mesh: Mesh, entries_a_row: int, *, made_there: bool = False) -> list[int]:
    """List the counts of rows that one device may take at a time, from small to large."""
    if not are_accelerators(mesh):
        shares = [blocks * block_entries() // mesh.size for blocks in _CPU_BLOCKS]
        sizes = [max(entries, min(_ACCELERATOR_ENTRIES)) for entries in shares]
        return [rows_that_fit(entries, entries_a_row) for entries in sizes]
    sizes = _MADE_ENTRIES if made_there else _ACCELERATOR_ENTRIES
    most_entries = free_bytes(mesh) / _BYTES_AN_ENTRY
    return [_odd(int(min(entries, most_entries)) // entries_a_row) for entries in sizes]


def _odd(rows: int) -> int:
    """Round a count of rows up to an odd one.

    For a multiple of 4, XLA writes a GPU's kernel out four times. In float64 it then runs 2.3 times
    as long on an H100, and compiles 1.6 times as long.
    """
    return rows | 1


def even_parts(rows: range, devices: int) -> list[range]:
    """Split the rows into ranges whose lengths differ by at most 1."""
    bounds = [len(rows) * device // devices for device in range(devices + 1)]
    return [rows[start:stop] for start, stop in pairwise(bounds)]
