"""Bootstrap replicates of histograms, drawn on the devices.

Every replicate has a key of its own, so the result depends on the seed and not on the devices.
"""

from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mecjax.defaults import REPLICATES
from mecjax.scoring.devices import entries_per_device, map_rows, mesh_of

FEWEST_REPLICATES = 20
MOST_REPLICATES = 1_000_000


@dataclass(frozen=True)
class Bootstrap:
    """How to make percentile intervals."""

    level: float = 0.95
    replicates: int = REPLICATES
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0 < self.level < 1:
            raise ValueError(f"ci must lie between 0 and 1, such as 0.95, got {self.level:g}")
        whole = isinstance(self.replicates, Integral)
        if not whole or not FEWEST_REPLICATES <= self.replicates <= MOST_REPLICATES:
            raise ValueError(
                f"replicates must be a whole number from {FEWEST_REPLICATES} to "
                f"{MOST_REPLICATES:,}, got {self.replicates}"
            )
        if not isinstance(self.seed, Integral) or not 0 <= self.seed < 2**63:
            raise ValueError(f"seed must be a whole number from 0 to 2^63 - 1, got {self.seed}")

    def interval(self, replicates: np.ndarray) -> np.ndarray:
        """(low, high) along the first axis. Replicates that are NaN are left out."""
        ordered = np.sort(replicates, axis=0)
        last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=0) - 1, 0)
        places = np.multiply.outer([(1 - self.level) / 2, (1 + self.level) / 2], last)
        below, above = (
            np.take_along_axis(ordered, f(places).astype(int), 0) for f in (np.floor, np.ceil)
        )
        return below + (above - below) * (places % 1)


class Design(NamedTuple):
    """The draws of one replicate: each picks a unit from `start` to `start + size - 1`."""

    start: np.ndarray
    size: np.ndarray
    units: int


class Entries(NamedTuple):
    """What each unit puts into the cells of the histograms, when it is drawn once."""

    unit: np.ndarray
    cell: np.ndarray
    mass: np.ndarray


def resample_counts(
    counts: np.ndarray, ids: np.ndarray, plan: Bootstrap, device: str | None
) -> np.ndarray:
    """Multinomial replicates of (rows, bins) counts, as (replicates, rows, bins).

    `ids` tells the rows apart: a row's draws depend on the seed and on its id alone.
    """
    if len(counts) == 0:
        return np.empty((plan.replicates, *counts.shape))
    mesh = mesh_of(device)
    drawn = map_rows(
        draw_counts,
        (plan.replicates,),
        (counts.astype(float), ids.astype(np.int64)),
        np.int64(plan.seed),
        mesh=mesh,
        rows_per_device=entries_per_device(mesh) // (4 * plan.replicates * counts.shape[1]),
    )
    return drawn.swapaxes(0, 1)


def draw_counts(replicates: int, rows: tuple[Array, Array], seed: Array) -> Array:
    """One device's part of `resample_counts`."""

    def draw(counts: Array, row: Array) -> Array:
        key = jax.random.fold_in(jax.random.fold_in(_key(seed), row >> 32), row)
        people = counts.sum()
        shares = jnp.broadcast_to(counts / jnp.maximum(people, 1), (replicates, len(counts)))
        return jax.random.multinomial(key, people, shares, dtype=counts.dtype)

    return jax.vmap(draw)(*rows)


def resample_units(
    design: Design, entries: Entries, cells: int, replicates: range, seed: int, device: str | None
) -> np.ndarray:
    """The mass in each cell when units are drawn with replacement, as (replicates, cells)."""
    mesh = mesh_of(device)
    widest = max(design.units, len(entries.unit), cells)
    return map_rows(
        draw_units,
        (design.units, cells),
        np.array(replicates),
        (design.start, design.size, entries, np.int64(seed)),
        mesh=mesh,
        rows_per_device=min(64, entries_per_device(mesh) // widest),
    )


def draw_units(
    units: int, cells: int, replicates: Array, shared: tuple[Array, Array, Entries, Array]
) -> Array:
    """One device's part of `resample_units`."""
    start, size, entries, seed = shared

    def draw(replicate: Array) -> Array:
        # Each 64 random bits serve two draws.
        pairs = jax.random.bits(
            jax.random.fold_in(_key(seed), replicate), (-(-len(start) // 2),), jnp.uint64
        )
        bits = jnp.concatenate([pairs >> 32, pairs & 0xFFFFFFFF])[: len(start)]
        drawn = start + ((bits * size.astype(jnp.uint64)) >> 32).astype(start.dtype)
        times = jnp.zeros(units, entries.mass.dtype).at[drawn].add(1)
        return jax.ops.segment_sum(entries.mass * times[entries.unit], entries.cell, cells)

    return jax.lax.map(draw, replicates)


def _key(seed: Array) -> Array:
    return jax.random.key(seed, impl="threefry2x32")
