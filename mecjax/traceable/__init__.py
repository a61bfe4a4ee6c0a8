"""The public JAX functions and their derivative rules.

Each works under `jit`, `vmap`, `grad`, `scan` and `shard_map`, and gives NaN in a bad row alone.
A *batch* is `Data` whose arrays all have one rank, with a last axis that is the bins or is 1.
"""
