"""What a command does around its work: notes, warnings and errors."""

import glob
import logging
import os
import re
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any

import typer

from mecjax.extras import MissingExtraError
from mecjax.notes import LOG

_YELLOW = "\x1b[33m"


def note(message: object, colour: str = "") -> None:
    """Tell the user something, on standard error. No text of a file can steer the terminal."""
    text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda c: f"\\x{ord(c[0]):02x}", str(message))
    if sys.stderr is not None:
        coloured = colour and sys.stderr.isatty() and not os.environ.get("NO_COLOR")
        print(f"{colour}{text}\x1b[0m" if coloured else text, file=sys.stderr)


class _Notes(logging.Handler):
    """Prints the library's log. A note that every batch repeats is printed once."""

    def __init__(self) -> None:
        super().__init__()
        self._printed: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno >= logging.WARNING:
            note(f"warning: {message}", _YELLOW)
        elif message not in self._printed:
            self._printed.add(message)
            note(message)


def _show_warning(message: object, *_: Any, **__: Any) -> None:
    """JAX never replaces a damaged entry of its cache. Once that is gone, it writes a new one."""
    damaged = re.match(
        r"Error reading persistent compilation cache entry for '(.+?)'", str(message)
    )
    if damaged and (cache := os.environ.get("JAX_COMPILATION_CACHE_DIR")):
        with suppress(OSError):
            for entry in Path(cache).glob(f"{glob.escape(damaged[1])}-*"):
                entry.unlink()
            return
    note(f"warning: {message}", _YELLOW)


def reporting(command: Callable[..., None]) -> Callable[..., None]:
    """Show the library's notes, and turn bad input into one message and status 2."""

    @wraps(command)
    def run(**options: Any) -> None:
        log, handler = LOG, _Notes()
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("always", category=RuntimeWarning, module="mecjax")
                warnings.showwarning = _show_warning
                command(**options)
        except BrokenPipeError:  # the reader, such as `head`, has all that it wants
            raise typer.Exit(141) from None
        except (ValueError, OSError, MissingExtraError) as error:
            note(f"error: {error}")
            raise typer.Exit(2) from None
        except MemoryError:
            note("error: there is not enough memory. Use a smaller input, or fewer replicates.")
            raise typer.Exit(2) from None
        finally:
            log.removeHandler(handler)

    return run
