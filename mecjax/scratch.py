"""Temporary files and folders. None outlives its run, or else the next run clears it away.

Each is locked while it is in use, so that a leftover can be told from another run's work.
"""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

UNFINISHED = ".mecjax-unfinished"

_in_use: set[Path] = set()


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


@contextmanager
def _locked(path: Path, *, wait: bool = False) -> Iterator[bool]:
    """Try to lock a path, and say whether the lock was free. Without locks, it never is."""
    handle, free = None, False
    with suppress(OSError, ImportError):
        import fcntl

        handle = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW)
        fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        free = True
    try:
        yield free
    finally:
        if handle is not None:
            os.close(handle)


@contextmanager
def temporary(folder: Path | None = None, mode: int = 0o666) -> Iterator[Path]:
    """Make a hidden file in that folder, or else a folder among the system's temporary ones."""
    if folder is None:
        clear_leftovers(Path(tempfile.gettempdir()))
    while True:
        with _made(folder, mode) as path, _locked(path, wait=True):
            # Before it was locked, another run may have taken it for a leftover.
            if path.exists():
                yield path
                return


@contextmanager
def _made(folder: Path | None, mode: int) -> Iterator[Path]:
    path = (folder or Path(tempfile.gettempdir())) / f".{uuid.uuid4().hex}{UNFINISHED}"
    _in_use.add(path)
    try:
        if folder:
            path.touch(mode)
        else:
            path.mkdir(0o700)
        yield path
    finally:
        _remove(path)
        _in_use.discard(path)


def clear_leftovers(folder: Path) -> None:
    """Delete what killed runs left in a folder."""
    with suppress(OSError):
        for path in folder.glob(f".*{UNFINISHED}"):
            with _locked(path) as free:
                if free and path not in _in_use:
                    _remove(path)


def clear_own() -> None:
    """Delete this run's temporaries, for a process that is about to end without unwinding."""
    for path in list(_in_use):
        _remove(path)
