"""What a command does around its work: notes, errors, signals and the compilation cache."""

import atexit
import gc
import logging
import os
import signal
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any

import typer

from mecjax.extras import MissingExtraError


def prepare_process() -> None:
    """Settings for a process that is ours alone. JAX reads them when it is imported."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # unfinished files get removed
    # Importing JAX makes many objects that never die, and searching them for garbage is slow.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    with suppress(OSError, RuntimeError):  # without a home folder there is no cache
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mecjax"
        cache.mkdir(mode=0o700, parents=True, exist_ok=True)
        # The cache holds machine code, so it must be this user's own.
        if not hasattr(os, "getuid") or cache.stat().st_uid == os.getuid():
            os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache))
            os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def note(message: object) -> None:
    """Tell the user something, on standard error."""
    print(message, file=sys.stderr)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


def reporting(command: Callable[..., None]) -> Callable[..., None]:
    """Show the library's notes, and turn bad input into one message and status 2."""

    @wraps(command)
    def run(**options: Any) -> None:
        log, handler = logging.getLogger("mecjax"), _Notes()
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_: note(f"warning: {message}")
                command(**options)
        except BrokenPipeError:  # the reader, such as `head`, has all that it wants
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise typer.Exit(141) from None
        except (ValueError, OSError, MissingExtraError) as error:
            note(f"error: {error}")
            raise typer.Exit(2) from None
        except KeyboardInterrupt:
            note("interrupted")
            raise typer.Exit(130) from None
        finally:
            log.removeHandler(handler)

    return run
