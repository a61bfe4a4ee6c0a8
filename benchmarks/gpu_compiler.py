"""Compile for an A100 on a machine that need not have one. Nothing can run there.

That takes JAX's plug-in for CUDA and NVIDIA's assembler, which the Makefile puts on the path.
"""

from collections.abc import Callable
from functools import cache
from importlib.util import find_spec

import jax
from jax.experimental import topologies

from mecjax.backends.values import PyTree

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

# Tuning would time kernels on the card.
WITHOUT_A_CARD = {"xla_gpu_autotune_level": 0}


def has_gpu_compiler() -> bool:
    """Say whether the plug-in is on the path."""
    return find_spec("jax_cuda13_plugin") is not None


@cache
def absent_gpu() -> jax.Device:
    """Return an A100 that can be compiled for."""
    jax.devices()  # loads the plug-in
    topology = topologies.get_topology_desc("a100", "cuda", target_config=_A100, topology="1x1x1")
    return topology.devices[0]


def compiled_for_a_gpu(function: Callable[..., PyTree], *arguments: PyTree) -> jax.stages.Compiled:
    """Compile a function for arguments of these shapes and dtypes."""
    there = jax.sharding.SingleDeviceSharding(absent_gpu())

    def placed(array: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=there)

    program = jax.jit(function, keep_unused=True, compiler_options=WITHOUT_A_CARD)
    return program.lower(*jax.tree.map(placed, arguments)).compile()
