"""Optional libraries, imported when they are needed."""

from importlib import import_module
from types import ModuleType


class MissingExtraError(ImportError):
    """A feature needs a library that is not installed."""


def install_hint(extra: str) -> str:
    """Say how to get an extra."""
    return f'Install the extra: pip install ".[{extra}]" in a clone of mecjax.'


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError(f"{purpose} needs {module}. {install_hint(extra)}") from error
