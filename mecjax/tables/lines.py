"""The lines of a text file: decoded, of bounded length, and without the footnotes."""

import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from mecjax.tables.encodings import open_file
from mecjax.tables.footnotes import MOST_FOOTNOTE_ROWS

MOST_LINE_CHARACTERS = 4_000_000

_BLOCK_CHARACTERS = 1 << 22
_TAIL_CHARACTERS = 1 << 16
_LINE_END = re.compile(r"\r\n?|\n")


@contextmanager
def unpacking(name: str) -> Iterator[None]:
    """Name the file whose gzip data is damaged."""
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"{name}: the gzip data is damaged ({error}). Fetch it again.") from None


def split_lines(text: str) -> list[str]:
    """At line ends alone, which stay. `str.splitlines` would also cut at a form feed."""
    return io.StringIO(text, newline="").readlines()


@dataclass(frozen=True)
class Text:
    """A text file with its encoding."""

    path: Path
    name: str
    encoding: str

    @contextmanager
    def open(self) -> Iterator["Lines"]:
        with self.open_whole() as file:
            yield Lines(file, self.name)

    @contextmanager
    def open_whole(self) -> Iterator[IO[str]]:
        """Open the file after its byte-order mark, with no limit on a line."""
        try:
            with (
                unpacking(self.name),
                open_file(self.path, "rt", encoding=self.encoding, newline="") as file,
            ):
                if file.read(1) != "\ufeff":
                    file.seek(0)
                yield file
        except UnicodeError:
            raise ValueError(
                f"{self.name}, line {self._undecodable_line()}: this is not {self.encoding} text. "
                "Mend the line, or name the right code page with `encoding`."
            ) from None

    def _undecodable_line(self) -> int:
        with open_file(self.path, "rt", encoding=self.encoding, errors="replace") as file:
            lines = iter(lambda: file.readline(MOST_LINE_CHARACTERS), "")
            return next((i for i, line in enumerate(lines, 1) if "\ufffd" in line), 1)


class Lines:
    """Whole lines, one by one or in blocks. It reads ahead, so that it sees the end coming."""

    def __init__(self, file: IO[str], name: str) -> None:
        self._file, self._name = file, name
        self._text, self._start, self._ended = "", 0, False
        self._kept: Callable[[list[str]], int] | None = None

    def cut_end(self, kept: Callable[[list[str]], int]) -> None:
        """From here on, of the file's last lines give only the first `kept(lines)`."""
        self._kept = kept
        if self._ended:
            self._cut()

    def _cut(self) -> None:
        assert self._kept
        start = max(self._start, len(self._text) - _TAIL_CHARACTERS)
        lines = split_lines(self._text[start:])[start > self._start :][-MOST_FOOTNOTE_ROWS:]
        self._text = self._text[: len(self._text) - sum(map(len, lines[self._kept(lines) :]))]

    def _fill(self, size: int) -> None:
        while not self._ended and len(self._text) - self._start < size + _TAIL_CHARACTERS:
            wanted = min(max(size, _TAIL_CHARACTERS), MOST_LINE_CHARACTERS // 2)
            more, rest = self._file.read(wanted), self._file.readline(MOST_LINE_CHARACTERS + 3)
            begun = len(more) - 1 - max(more.rfind("\n"), more.rfind("\r"))
            if begun + len(rest.rstrip("\r\n")) > MOST_LINE_CHARACTERS:
                raise ValueError(
                    f"{self._name}: a line is longer than the limit of {MOST_LINE_CHARACTERS:,} "
                    "characters. Check that the file is a table."
                )
            self._text, self._start = self._text[self._start :] + more + rest, 0
            self._ended = not more
            if self._ended and self._kept:
                self._cut()

    def _take(self, size: int) -> str:
        """That many characters, and the rest of their last line."""
        self._fill(size)
        text, start = self._text, self._start
        found = _LINE_END.search(text, start + size - 1)
        end = found.end() if found else len(text)
        if len(text) - end < _TAIL_CHARACTERS and not self._ended:  # it may be a footnote
            self._fill(end - start)
            return self._take(size)
        self._start = end
        return text[start:end]

    def line(self) -> str:
        """The next line, or "" at the end."""
        return self._take(1)

    def block(self) -> str:
        """The next few megabytes, or "" at the end."""
        return self._take(_BLOCK_CHARACTERS)
