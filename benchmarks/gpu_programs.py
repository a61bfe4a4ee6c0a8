"""Count the kernels, loops and bytes of programs compiled for an A100. `gpu.py` starts this."""

import math
import os
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
from jax.experimental import topologies

import mecjax
from experiments.output import print_table

ROWS = 2**20

_A100 = """
gpu_device_info {
  core_count: 108  fpus_per_core: 64  clock_rate_ghz: 1.41  cuda_compute_capability { major: 8 }
  memory_bandwidth: 1555200000000  device_memory_size: 42331013120  l2_cache_size: 41943040
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936  registers_per_core_limit: 65536  registers_per_block_limit: 65536
}
platform_name: "CUDA"  device_description_str: "A100"  dnn_version_info { major: 9 minor: 10 }
"""

Shape = tuple[int, ...]


def _cases() -> Iterator[tuple[str, Callable[..., Any], list[Shape], str]]:
    def traced(masses: Any, alpha: Any, beta: Any) -> Any:
        return mecjax.mec(masses, alpha=alpha, beta=beta)

    gradient = jax.value_and_grad(lambda masses: mecjax.mec(masses).sum())
    for bins in (5, 7, 11, 16):
        yield f"{bins} bins", mecjax.mec, [(ROWS, bins)], "float32"
        yield f"{bins} bins, `vmap`", jax.vmap(mecjax.mec), [(ROWS, bins)], "float32"
    yield "16 bins, α = 1.6", partial(mecjax.mec, alpha=1.6), [(ROWS, 16)], "float32"
    uneven = partial(mecjax.mec, positions=[i * (i + 8) for i in range(16)])
    yield "16 uneven bins", uneven, [(ROWS, 16)], "float32"
    for bins in (5, 11):
        yield f"{bins} bins, value and gradient", gradient, [(ROWS, bins)], "float32"
    yield "5 bins, α and β traced", traced, [(ROWS, 5), (), ()], "float32"
    yield "5 bins, float64", mecjax.mec, [(ROWS, 5)], "float64"
    for beta in (1, 2, 3):
        yield f"5 bins, β = {beta}", partial(mecjax.mec, beta=beta), [(ROWS, 5)], "float32"
    for rival in (mecjax.measures.esteban_ray, mecjax.measures.van_der_eijk):
        yield f"5 bins, `{rival.__name__}`", rival, [(ROWS, 5)], "float32"
    yield "16 per-row positions", mecjax.mec, [(ROWS, 16)] * 2, "float32"
    yield "101 bins", mecjax.mec, [(ROWS, 101)], "float32"
    yield "a million points, for each", mecjax.mec, [(ROWS,)], "float32"


def _size(types: str) -> int:
    """The bytes of all arrays that a piece of HLO text names."""
    found = re.findall(r"\b(?:pred|[a-z](\d+))\[([\d,]*)\]", types)
    return sum(
        int(bits or 8) // 8 * math.prod(map(int, re.findall(r"\d+", s))) for bits, s in found
    )


def _counts(text: str) -> tuple[int, int, int, float]:
    """Kernels that pass over the rows, loops, branches, and those kernels' bytes for a row."""
    signatures = dict(re.findall(r"^%(\S+) (\(.*) \{$", text, re.MULTILINE))
    launched = re.findall(r" fusion\(.*?calls=%([\w.\-]+)", text)
    moved = [size for name in launched if (size := _size(signatures[name]) / ROWS) > 0.25]
    return len(moved), text.count(" while("), text.count(" conditional("), sum(moved)


def main() -> None:
    """Every loop's body and every branch counts once."""
    os.environ["XLA_FLAGS"] = "--xla_gpu_autotune_level=0"
    jax.config.update("jax_platforms", "cpu")
    jax.devices()  # loads the plug-in
    a100 = topologies.get_topology_desc("a100", "cuda", target_config=_A100, topology="1x1x1")
    there = jax.sharding.SingleDeviceSharding(a100.devices[0])
    rows = []
    for name, function, shapes, dtype in _cases():
        with jax.enable_x64(dtype == "float64"):
            arguments = [jax.ShapeDtypeStruct(shape, dtype, sharding=there) for shape in shapes]
            ends = jax.tree.leaves([arguments, jax.eval_shape(function, *arguments)])
            *counts, moved = _counts(jax.jit(function).lower(*arguments).compile().as_text() or "")
        least = sum(end.size * end.dtype.itemsize for end in ends) / ROWS
        rows.append([name, *counts, f"{moved:,.0f}", f"{least:,.0f}"])
    print_table(["work", "kernels", "loops", "branches", "bytes a row", "the least"], rows)


if __name__ == "__main__":
    main()
