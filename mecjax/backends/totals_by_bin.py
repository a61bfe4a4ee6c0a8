"""Add up values by the bin that each belongs to, with the same bits in every run."""

from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from mecjax.backends.platforms import by_platform
from mecjax.backends.running_totals import totals_in_runs
from mecjax.backends.transforms import with_transpose

# One running total of a million shares would lose half its digits in float32. One of this many
# loses none that count.
_FEWEST_VALUES_IN_A_BLOCK = 128

# Up to here, an accelerator holds each value against every bin. Beyond, it sorts the values.
MOST_BINS_TO_COMPARE = 256

_Index = Int[Array, " values"]
_Values = Float[Array, " values"]
_Totals = Float[Array, " bins"]


def totals_by_bin(bins: int, index: _Index, values: _Values) -> _Totals:
    """Return the sum of the values at each index, from 0 up to `bins`."""
    on_cpu, on_accelerator = partial(_by_scattering, bins), partial(_without_scattering, bins)
    return by_platform(index, values, on_cpu=on_cpu, on_accelerator=on_accelerator)


def _by_scattering(bins: int, index: _Index, values: _Values) -> _Totals:
    """Add the values into their bins one after another, first within blocks."""
    values_a_block = max(bins, _FEWEST_VALUES_IN_A_BLOCK)
    blocks = -(-len(index) // values_a_block)
    block = jnp.arange(len(index), dtype="int32") // values_a_block
    by_block = jnp.zeros(blocks * bins, values.dtype).at[block * bins + index].add(values)
    return by_block.reshape(blocks, bins).sum(0)


def _without_scattering(bins: int, index: _Index, values: _Values) -> _Totals:
    """A GPU's threads would add into a bin in any order. The gradient is a look-up."""
    add_up = _by_comparing if bins <= MOST_BINS_TO_COMPARE else _by_sorting
    return with_transpose(partial(add_up, bins, index), lambda by_bin: by_bin[index], values)


def _by_comparing(bins: int, index: _Index, values: _Values) -> _Totals:
    """With the bins on the last axis, the threads of all bins share one reading of each value."""
    is_in_bin = index[:, None] == jnp.arange(bins, dtype=index.dtype)[None]
    return jnp.where(is_in_bin, values[:, None], 0).sum(0)


def _by_sorting(bins: int, index: _Index, values: _Values) -> _Totals:
    """Each bin's values become a run, whose last running total is the bin's."""
    index, values = lax.sort((index, values), num_keys=1, is_stable=True)
    joined = jnp.pad(index[1:] == index[:-1], (1, 0))
    ((running,),) = totals_in_runs([values[None]], joined[None], reverse=False)

    all_bins = jnp.arange(bins, dtype=index.dtype)
    last = jnp.searchsorted(index, all_bins, side="right", method="scan_unrolled") - 1
    return jnp.where(index[last] == all_bins, running[last], 0)
