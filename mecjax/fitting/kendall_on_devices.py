"""Rank scores and count the sums of τ_B on an accelerator, in O(n log n).

A CPU does this far sooner with NumPy's sort and SciPy's tree.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh
from jaxtyping import Bool, Float, Int

from mecjax.backends.sorting import as_sort_keys
from mecjax.devices.chunks import Pace
from mecjax.devices.rows import map_rows
from mecjax.devices.runner import Program
from mecjax.fitting.kendall import starts_of_ranks

# One ranking fills a card. A second one under way hides the host's part.
_ONE_BY_ONE = Pace(rows=1, at_once=2)

_Ranks = Int[Array, " n"]
_Count = Int[Array, ""]


def sums_on_devices(
    vectors: list[np.ndarray], pairs: list[tuple[int, int]], mesh: Mesh
) -> np.ndarray:
    """Return the three sums of τ_B for each of these pairs of vectors, as (pairs, 3)."""
    rank = Program(_rank_each)
    ranked = [map_rows(rank, vector[None], (), mesh, _ONE_BY_ONE) for vector in vectors]
    count = Program(_count_each)
    return map_rows(count, np.array(pairs), np.concatenate(ranked), mesh, _ONE_BY_ONE)


def _rank_each(vectors: Float[Array, "1 n"], _: tuple[()]) -> Int[Array, "1 n"]:
    return ranks(vectors[0])[None]


def _count_each(pairs: Int[Array, "1 2"], ranked: Int[Array, "vectors n"]) -> Float[Array, "1 3"]:
    one, other = ranked[pairs[0]]
    return tau_sums(one, other)[None]


def ranks(scores: Float[Array, " n"]) -> _Ranks:
    """Return dense ranks from 0. Neighbours tie if they lie within the tolerance."""
    places = jnp.arange(len(scores), dtype="int32")
    _, order = lax.sort((as_sort_keys(scores), places), num_keys=1, is_stable=False)
    starts_a_rank = starts_of_ranks(scores[order])
    in_order = jnp.pad(starts_a_rank, (1, 0)).cumsum(dtype="int32")
    return jnp.empty_like(in_order).at[order].set(in_order, unique_indices=True)


def tau_sums(one: _Ranks, other: _Ranks) -> Float[Array, "3"]:
    """Return the concordant pairs less the discordant ones, and each side's untied pairs.

    The ranks of `other` must be below n, and those of `one` below 2^63 / n.
    """
    # One array of whole numbers takes a GPU's radix sort, which needs no compiling.
    bits = (len(one) - 1).bit_length()
    both = lax.sort(one.astype("uint64") << bits | other.astype("uint64"), is_stable=False)
    one, other = both >> bits, (both & (2**bits - 1)).astype("int32")
    discordant, equal_ones_together = _inversions(other)

    all_pairs = math.comb(len(one), 2)
    untied_in_one = all_pairs - _pairs_within_runs(_starts_a_run(one))
    untied_in_other = all_pairs - _pairs_within_runs(_starts_a_run(equal_ones_together))
    untied_in_either = all_pairs - _pairs_within_runs(_starts_a_run(both))
    untied_in_both = untied_in_one + untied_in_other - untied_in_either
    lead = untied_in_both - 2 * discordant
    return jnp.stack([lead, untied_in_one, untied_in_other]).astype(float)


def _inversions(ranked: _Ranks) -> tuple[_Count, _Ranks]:
    """Count the pairs whose earlier rank is the higher one, and bring equal ranks together.

    Two ranks that differ have a highest bit in which they do. So each bit in turn, from the
    highest, counts its pairs within the runs that agree in all higher bits. Then the ranks without
    the bit move to the front, in their order, which splits each run in two.
    """
    count = len(ranked)
    places = jnp.arange(count, dtype="int32")
    bits = (count - 1).bit_length()

    def count_bit(step: Array, state: tuple[_Count, _Ranks]) -> tuple[_Count, _Ranks]:
        inversions, ranked = state
        bit = (bits - 1 - step).astype(ranked.dtype)
        has_bit = ((ranked >> bit) & 1).astype("int32")
        with_it_so_far = has_bit.cumsum(dtype="int32")
        with_it_before = with_it_so_far - has_bit

        starts_a_run = _starts_a_run(ranked >> (bit + 1))
        before_the_run = lax.cummax(jnp.where(starts_a_run, with_it_before, 0))
        higher_before = jnp.where(has_bit == 0, with_it_before - before_the_run, 0)

        without_it = count - with_it_so_far[-1]
        targets = jnp.where(has_bit == 0, places - with_it_before, without_it + with_it_before)
        moved = jnp.empty_like(ranked).at[targets].set(ranked, unique_indices=True)
        return inversions + higher_before.sum(dtype="int64"), moved

    return lax.fori_loop(0, bits, count_bit, (jnp.int64(0), ranked))


def _starts_a_run(values: _Ranks) -> Bool[Array, " n"]:
    """Flag the values that differ from the one before. The first may go either way."""
    return values != jnp.roll(values, 1)


def _pairs_within_runs(starts_a_run: Bool[Array, " n"]) -> _Count:
    """Each entry forms a pair with each earlier one of its run."""
    places = jnp.arange(len(starts_a_run), dtype="int32")
    start_of_the_run = lax.cummax(jnp.where(starts_a_run, places, 0))
    return (places - start_of_the_run).sum(dtype="int64")
