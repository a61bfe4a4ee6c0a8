"""The entry point: settings for a process that is ours alone, made before anything is imported."""

import atexit
import gc
import io
import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from mecjax import scratch

# How long a command gets to unwind after a signal.
_GRACE_SECONDS = 3

_signals: list[int] = []


def main() -> None:
    """Run the command line."""
    _stop_on_signals()
    try:
        _own_streams()
        _configure_jax()
        # Importing JAX makes many objects that never die, and searching them for garbage is slow.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        from mecjax.cli.app import app

        # On Windows, Typer would match a pattern of columns, such as 'a*', against file names.
        app(prog_name="mecjax", windows_expand_args=False)
    except BaseException:  # a library may turn the interruption into any error
        if not _signals:
            raise
    _end(_signals[0])


def _end(number: int) -> None:
    scratch.clear_own()
    with suppress(OSError, ValueError, AttributeError):
        os.write(sys.stderr.fileno(), b"interrupted\n")
    os._exit(128 + number)


def _stop_on_signals() -> None:
    """Stop on a signal. Python acts only between two of its own steps, so a thread watches too."""

    def interrupt(number: int, _: object) -> None:
        _signals.append(number)
        if len(_signals) == 1:
            raise KeyboardInterrupt

    def watch(reader: socket.socket, _: socket.socket) -> None:
        while (number := reader.recv(1)[0]) not in numbers:
            pass
        time.sleep(_GRACE_SECONDS)
        _end(number)

    known = (getattr(signal, name, None) for name in ("SIGINT", "SIGTERM", "SIGHUP"))
    numbers = [number for number in known if number and signal.getsignal(number) != signal.SIG_IGN]
    _fill_closed_descriptors()
    ends = socket.socketpair()
    ends[1].setblocking(False)
    signal.set_wakeup_fd(ends[1].fileno(), warn_on_full_buffer=False)
    threading.Thread(target=watch, args=ends, daemon=True).start()
    for number in numbers:
        signal.signal(number, interrupt)


def _fill_closed_descriptors() -> None:
    """Open any closed standard stream, or the next file to be opened would become one."""
    while (handle := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(handle)


def _own_streams() -> None:
    """Let output survive a letter that the console lacks, and move our errors off descriptor 2.

    Rust reports its panics there, and it can then be shut.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    if sys.stderr is not None and os.name == "posix":
        sys.stderr = os.fdopen(os.dup(2), "w", 1, sys.stderr.encoding, "backslashreplace")


def _configure_jax() -> None:
    """Set the variables that JAX reads when it is imported."""
    with suppress(OSError, RuntimeError):  # without a home folder there is no cache
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mecjax"
        cache.mkdir(mode=0o700, parents=True, exist_ok=True)
        # The cache holds machine code, so it must be this user's own.
        if not hasattr(os, "getuid") or cache.stat().st_uid == os.getuid():
            os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache))
            os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
