"""Tell a user who calls a host function under `jit`, `grad` or `vmap` what to use instead."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def on_the_host(
    traceable: str,
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Mark a host function. If JAX traces it, its error names what to use instead."""

    def decorate(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        @wraps(function)
        def explained(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
            try:
                return function(*args, **kwargs)
            except Exception as error:
                # Only a call that has failed pays for the search through its arguments.
                if not _comes_from_tracing(error, (args, kwargs)):
                    raise
                raise ValueError(
                    f"mecjax.{function.__name__} works on the host, so it cannot run under jit, "
                    f"grad or vmap. There, use {traceable}."
                ) from None

        return explained

    return decorate


def _comes_from_tracing(error: Exception, arguments: object) -> bool:
    """Say whether an argument is traced, or a value that was made from them."""
    jax = sys.modules.get("jax")
    if jax is None:
        return False
    if isinstance(error, jax.errors.JAXTypeError):
        return True
    if isinstance(arguments, dict):
        arguments = list(arguments.values())
    if isinstance(arguments, list | tuple):
        return any(_comes_from_tracing(error, argument) for argument in arguments)
    return isinstance(arguments, jax.core.Tracer)
