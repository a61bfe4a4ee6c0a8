"""How a command prints notes, warnings and errors, with arguments spelled as its options."""

from __future__ import annotations

import ast
import glob
import logging
import os
import re
import shlex
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import typer

from mecjax.extras import MissingExtraError
from mecjax.notes import LOG

BAD_INPUT = 2
_BROKEN_PIPE = 141

_YELLOW, _PLAIN = "\x1b[33m", "\x1b[0m"
_CONTROL_CHARACTER = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_DAMAGED_CACHE = re.compile(r"Error reading persistent compilation cache entry for '(.+?)'")

# Turns a message of the library's into one for the command line.
_Spell = Callable[[str], str]


@contextmanager
def reporting(options: frozenset[str]) -> Iterator[None]:
    """Print the library's notes and warnings, and turn bad input into one message and status 2."""
    spell = partial(with_options, options=options)
    handler = _NotePrinter(spell)
    LOG.addHandler(handler)
    LOG.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("always", category=RuntimeWarning)
            warnings.showwarning = partial(_show_warning, spell)
            yield
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        raise typer.Exit(_BROKEN_PIPE) from None
    except (ValueError, OSError, MissingExtraError) as error:
        tell(f"error: {spell(str(error))}")
        raise typer.Exit(BAD_INPUT) from None
    except MemoryError:
        tell("error: there is not enough memory. Use a smaller input, or fewer replicates.")
        raise typer.Exit(BAD_INPUT) from None
    finally:
        LOG.removeHandler(handler)


def tell(message: str, colour: str = "") -> None:
    """Print on standard error. No text of a file can steer the terminal."""
    if sys.stderr is None:
        return
    text = _CONTROL_CHARACTER.sub(lambda found: f"\\x{ord(found[0]):02x}", message)
    if colour and sys.stderr.isatty() and not os.environ.get("NO_COLOR"):
        text = colour + text + _PLAIN
    print(text, file=sys.stderr)


class _NotePrinter(logging.Handler):
    """Prints the library's notes. One that every batch repeats is printed once."""

    def __init__(self, spell: _Spell) -> None:
        super().__init__()
        self._spell = spell
        self._printed: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno >= logging.WARNING:
            _show_warning(self._spell, message)
        elif message not in self._printed:
            self._printed.add(message)
            tell(self._spell(message))


def _show_warning(spell: _Spell, warning: object, *_: object, **__: object) -> None:
    if not _mend_the_cache(str(warning)):
        tell(f"warning: {spell(str(warning))}", _YELLOW)


def _mend_the_cache(warning: str) -> bool:
    """If JAX warns of a damaged entry of its cache, delete that, as JAX never replaces one."""
    damaged = _DAMAGED_CACHE.match(warning)
    cache = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if damaged and cache:
        with suppress(OSError):
            for entry in Path(cache).glob(f"{glob.escape(damaged[1])}-*"):
                entry.unlink()
            return True
    return False


_QUOTED = r"'(?:[^'\\]|\\.)*'" + r'|"(?:[^"\\]|\\.)*"'
_ARGUMENT = re.compile(rf"`(?P<name>[a-z_]+)(?:=(?P<value>{_QUOTED}|[\w.+-]+))?`")

# A shell takes the first as it is, and the second between double quotes.
_BARE_WORD = re.compile(r"[\w.,+=/:@%-]+", re.ASCII)
_SAFE_IN_DOUBLE_QUOTES = re.compile(r'[^"$`\\!]*')


def with_options(message: str, options: frozenset[str]) -> str:
    """Rewrite each argument in a message that is one of these options. Other text stays."""

    def as_option(match: re.Match[str]) -> str:
        option = "--" + match["name"].replace("_", "-")
        if option not in options:
            return match[0]
        if match["value"] is None:
            return option
        return f"{option} {_for_a_shell(match['value'])}"

    return _ARGUMENT.sub(as_option, message)


def _for_a_shell(literal: str) -> str:
    try:
        text = str(ast.literal_eval(literal))
    except (ValueError, SyntaxError):
        return literal
    if _BARE_WORD.fullmatch(text):
        return text
    if _SAFE_IN_DOUBLE_QUOTES.fullmatch(text):
        return f'"{text}"'
    return shlex.quote(text)
