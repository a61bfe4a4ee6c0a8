"""The options that mecjax gives XLA's compiler. Each back end ignores those of the others."""

from functools import cache
from typing import Literal

import jax

from mecjax.backends.startup import start_jax

# Whether a program should run fast or compile soon.
Aim = Literal["running", "compiling"]

_OPTIONS: dict[Aim, dict[str, int | bool]] = {
    # XLA stops at 256-bit vectors unless asked. Other processors ignore the option.
    "running": {"xla_cpu_prefer_vector_width": 512},
    "compiling": {
        # The older emitters compile in half the time, and their code takes a quarter longer.
        "xla_cpu_use_fusion_emitters": False,
        # Without trying kernels on the card, a fit compiles for an H100 in 4.4 s and not 7.1.
        "xla_gpu_autotune_level": 0,
    },
}


@cache
def compiler_options(aim: Aim) -> dict[str, int | bool]:
    """Return the options for that aim, without any that this version of XLA has dropped."""
    return {name: value for name, value in _OPTIONS[aim].items() if _is_taken(name, value)}


def _is_taken(name: str, value: int | bool) -> bool:
    start_jax()
    try:
        jax.jit(lambda: None, compiler_options={name: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
