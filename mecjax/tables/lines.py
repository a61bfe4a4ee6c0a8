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

from mecjax.tables.encodings import open_bytes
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
    """Cut text after each line end. `str.splitlines` would also cut at a form feed."""
    return io.StringIO(text, newline="").readlines()


@dataclass(frozen=True)
class Text:
    """A text file with its encoding."""

    path: Path
    name: str
    encoding: str

    @contextmanager
    def open(self) -> Iterator["Lines"]:
        """Open the file, to be read by whole lines."""
        with self.open_whole() as file:
            yield Lines(file, self.name)

    @contextmanager
    def open_whole(self) -> Iterator[IO[str]]:
        """Open the file after its byte-order mark, with no limit on a line."""
        try:
            with (
                unpacking(self.name),
                io.TextIOWrapper(open_bytes(self.path), self.encoding, newline="") as file,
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
        with io.TextIOWrapper(open_bytes(self.path), self.encoding, errors="replace") as file:
            lines = iter(lambda: file.readline(MOST_LINE_CHARACTERS), "")
            return next((i for i, line in enumerate(lines, 1) if "\ufffd" in line), 1)


class Lines:
    """Gives whole lines, one by one or in blocks. It reads ahead, and so sees the end coming."""

    def __init__(self, file: IO[str], name: str) -> None:
        self._file = file
        self._name = name
        self._buffer = ""
        self._place = 0
        self._is_at_the_end = False
        self._count_kept: Callable[[list[str]], int] | None = None

    def line(self) -> str:
        """Return the next line, or "" at the end."""
        return self._take(1)

    def block(self) -> str:
        """Return the next few megabytes, or "" at the end."""
        return self._take(_BLOCK_CHARACTERS)

    def cut_end(self, count_kept: Callable[[list[str]], int]) -> None:
        """Of the file's last lines, give only as many as `count_kept(lines)` says."""
        self._count_kept = count_kept
        self._cut_if_at_the_end()

    def _take(self, size: int) -> str:
        """Return that many characters, and the rest of their last line."""
        self._fill(size)
        start = self._place
        line_end = _LINE_END.search(self._buffer, start + size - 1)
        end = line_end.end() if line_end else len(self._buffer)
        may_be_a_footnote = len(self._buffer) - end < _TAIL_CHARACTERS
        if may_be_a_footnote and not self._is_at_the_end:
            self._fill(end - start)
            return self._take(size)
        self._place = end
        return self._buffer[start:end]

    def _fill(self, size: int) -> None:
        """Read until that many characters and a tail are at hand, or the file ends."""
        while not self._is_at_the_end and len(self._buffer) - self._place < size + _TAIL_CHARACTERS:
            more = self._read_whole_lines(max(size, _TAIL_CHARACTERS))
            self._buffer = self._buffer[self._place :] + more
            self._place = 0
            self._is_at_the_end = not more
            self._cut_if_at_the_end()

    def _read_whole_lines(self, size: int) -> str:
        text = self._file.read(min(size, MOST_LINE_CHARACTERS // 2))
        rest_of_line = self._file.readline(MOST_LINE_CHARACTERS + 3)
        last_line_start = max(text.rfind("\n"), text.rfind("\r")) + 1
        last_line_length = len(text) - last_line_start + len(rest_of_line.rstrip("\r\n"))
        if last_line_length > MOST_LINE_CHARACTERS:
            raise ValueError(
                f"{self._name}: a line is longer than the limit of {MOST_LINE_CHARACTERS:,} "
                "characters. Check that the file is a table."
            )
        return text + rest_of_line

    def _cut_if_at_the_end(self) -> None:
        if not self._is_at_the_end or self._count_kept is None:
            return
        tail_start = max(self._place, len(self._buffer) - _TAIL_CHARACTERS)
        lines = split_lines(self._buffer[tail_start:])
        if tail_start > self._place:  # the tail may start within a line
            lines = lines[1:]
        lines = lines[-MOST_FOOTNOTE_ROWS:]
        dropped = "".join(lines[self._count_kept(lines) :])
        self._buffer = self._buffer.removesuffix(dropped)
