"""The ways to tell the user something, and how a message is worded.

A message names an argument in backticks, as in `scale` or `scale='1..5'`. That is how a Python user
would pass it, and a command spells it as an option when it prints the message.
"""

import logging
import sys
import warnings
from typing import SupportsFloat

LOG = logging.getLogger("mecjax")


def note(message: str) -> None:
    """Tell what was done as a matter of routine. In Python it goes to the logger "mecjax"."""
    LOG.info(message)


def warn(message: str) -> None:
    """Tell why a result may not be what the user thinks it is. Python shows this by default."""
    warnings.warn(message, RuntimeWarning, stacklevel=_depth_of_the_caller())


def log_warning(message: str) -> None:
    """Tell a warning that the result lists too. Python shows it, and no filter can raise it."""
    LOG.warning(message)


def _depth_of_the_caller() -> int:
    """Count the frames from `warn` to the user's own line, which the warning should point at."""
    depth, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("mecjax."):
        depth, frame = depth + 1, frame.f_back
    return depth


def argument(name: str, value: object) -> str:
    """Write an argument with its value, for the user to paste."""
    return f"`{name}={value!r}`"


def counted(count: SupportsFloat, noun: str) -> str:
    """Write "1 row" or "1,200 rows"."""
    return f"1 {noun}" if float(count) == 1 else f"{float(count):,.0f} {noun}s"


def how_often(count: int) -> str:
    """Write "once" or "1,200 times"."""
    return "once" if count == 1 else f"{count:,} times"
