"""The command `mecjax examples`."""

import shutil
from pathlib import Path

from mecjax.notes import counted, note

_PACKAGE = Path(__file__).parents[1]
_DESTINATION = Path("examples")


def examples() -> None:
    """Copy the manual's example files into the folder "examples". No file is overwritten.

    Example: mecjax examples
    """
    _DESTINATION.mkdir(exist_ok=True)
    missing = [path for path in _files() if not (_DESTINATION / path.name).exists()]
    for path in missing:
        shutil.copyfile(path, _DESTINATION / path.name)
    note(f"Wrote {counted(len(missing), 'file')} into {_DESTINATION}/.")


def _files() -> list[Path]:
    """List the examples. They lie in the installed package, or beside the package in a clone."""
    installed = _PACKAGE / "examples"
    folder = installed if installed.is_dir() else _PACKAGE.parent / "examples"
    return sorted(path for path in folder.iterdir() if path.is_file())
