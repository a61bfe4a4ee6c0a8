"""Recognize JAX's arrays without importing JAX, which a small job must not wait for."""

import sys
from itertools import chain
from typing import TypeGuard

import numpy as np


def is_jax_array(value: object) -> TypeGuard[np.ndarray]:
    """Say whether this is a JAX array. Code that asks treats it as it would one of NumPy's."""
    jax = sys.modules.get("jax")
    return jax is not None and isinstance(value, jax.Array)


def has_jax_arrays(*arguments: object) -> bool:
    """Say whether any argument is a JAX array, or a list of rows that holds one."""
    jax = sys.modules.get("jax")
    if jax is None:
        return False
    candidates = (each if isinstance(each, list | tuple) else [each] for each in arguments)
    kinds = set(map(type, chain.from_iterable(candidates)))
    return any(issubclass(kind, jax.Array) for kind in kinds)
