"""Temporary files and folders. None outlives its run, or else the next run clears it away.

Each is locked while it is in use, so that a leftover can be told from another run's work. Where
there are no locks, as on Windows, its age tells.
"""

import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

UNFINISHED = ".mecjax-unfinished"

# No run leaves its file untouched for so long.
_SECONDS_TO_A_LEFTOVER = 2 * 24 * 3600

_in_use: set[Path] = set()


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


@contextmanager
def _locked(path: Path, *, wait: bool = False) -> Iterator[bool | None]:
    """Try to lock a path, and say whether the lock was free. Without locks, that is None."""
    handle, free = None, None
    with suppress(OSError, ImportError):
        import fcntl

        handle = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            free = True
        except BlockingIOError:
            free = False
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
                is_left_over = _is_old(path) if free is None else free
                if is_left_over and path not in _in_use:
                    _remove(path)


def _is_old(path: Path) -> bool:
    try:
        changed = max(each.lstat().st_mtime for each in (path, *path.glob("*")))
    except OSError:
        return False
    return time.time() - changed > _SECONDS_TO_A_LEFTOVER


def clear_own() -> None:
    """Delete this run's temporaries, for a process that is about to end without unwinding."""
    for path in list(_in_use):
        _remove(path)
