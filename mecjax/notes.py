"""The ways to tell the user something, and how a message is worded.

A message names an argument in backticks, as in `scale` or `scale='1..5'`. That is how a Python user
would pass it, and a command spells it as an option when it prints the message.
"""

import logging
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import SupportsFloat

LOG = logging.getLogger("mecjax")

# Tells a warning, perhaps after the name of a file or of an item.
Warn = Callable[[str], None]

_LONGEST_SHOWN = 60

# A name that shares this many first characters with another shows its start and where it differs.
_LONG_COMMON_START = 40
_SHOWN_OF_THE_START = 20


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


def listing(names: Sequence[str], most: int = 20, among: Sequence[str] = ()) -> str:
    """Quote names for a message, with commas between."""
    shown = ", ".join(quoted(names[:most], [*names[: 10 * most], *among[:2000]]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def quoted(names: Sequence[str], among: Sequence[str] = ()) -> list[str]:
    """Quote each name. A long one keeps the part in which it differs from the others."""
    others = {*names, *among}
    return [repr(_shortened(name, others)) for name in names]


def _shortened(name: str, others: set[str]) -> str:
    if len(name) <= _LONGEST_SHOWN:
        return name
    starts = (os.path.commonprefix([name, other]) for other in others - {name})  # noqa: RUF071
    common = max(map(len, starts), default=0)
    if common < _LONG_COMMON_START:
        return _cut(name, _LONGEST_SHOWN)

    word_start = name.rfind(" ", 0, common)
    if len(name) - word_start < 7:  # a short word alone says little
        word_start = name.rfind(" ", 0, word_start)
    differing_part = name[max(word_start + 1, common - 15) :]
    room = _LONGEST_SHOWN - _SHOWN_OF_THE_START
    return f"{name[:_SHOWN_OF_THE_START]}...{_cut(differing_part, room)}"


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 3]}..."
