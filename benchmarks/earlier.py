"""An earlier commit of mecjax beside this one, so that both are timed in one run."""

import importlib
import io
import os
import re
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path
from types import ModuleType

COMMIT = os.environ.get("EARLIER", "74710ec")
NAME = "mecjax_earlier"

_FOLDER = tempfile.TemporaryDirectory()


@cache
def earlier_folder() -> Path:
    """A folder that holds that commit's package, under the name `NAME`."""
    command = ["git", "archive", f"--prefix={NAME}/", f"{COMMIT}:mecjax"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    if archive.returncode:
        raise RuntimeError(f"this part needs commit {COMMIT}: {archive.stderr.decode()}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(_FOLDER.name, filter="data")
    for path in Path(_FOLDER.name).rglob("*.py"):
        path.write_text(
            re.sub(r'(from |import_module\(f")mecjax\b', rf"\1{NAME}", path.read_text())
        )
    return Path(_FOLDER.name)


@cache
def earlier() -> ModuleType:
    """That commit's package."""
    sys.path.append(str(earlier_folder()))
    return importlib.import_module(NAME)


def as_earlier(script: str) -> str:
    """Make a script's line `import mecjax` import that commit's package."""
    instead = f"import sys; sys.path.append({str(earlier_folder())!r}); import {NAME} as mecjax"
    return script.replace("import mecjax\n", instead + "\n")
