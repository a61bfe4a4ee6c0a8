"""Two ways to tell the user something. A command prints both on standard error."""

import logging
import warnings

LOG = logging.getLogger("mecjax")


def note(message: str) -> None:
    """What was done as a matter of routine. In Python it goes to the logger "mecjax"."""
    LOG.info(message)


def warn(message: str) -> None:
    """Why a result may not be what the user thinks it is. Python shows this by default."""
    warnings.warn(message, RuntimeWarning, stacklevel=2)


def counted(count: float, noun: str) -> str:
    """Write "1 row" or "1,200 rows"."""
    return f"1 {noun}" if count == 1 else f"{count:,.0f} {noun}s"
