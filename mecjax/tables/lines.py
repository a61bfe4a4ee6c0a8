"""From bytes to the lines of a text file."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, cast

from mecjax.notes import note
from mecjax.tables.headers import MOST_FOOTNOTE_ROWS

# From bytes to text: gzip, byte-order marks and legacy code pages.

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GZIP_MARK = b"\x1f\x8b"

_BLOCK = 1 << 22
_HEAD_BYTES = 4000

# Windows' Western page wins unless its text is this much messier, by charset-normalizer's measure.
_CLOSE_CALL = 0.5

# Code pages that spreadsheets write, by script.
_LATIN = ["cp1252", "cp1250", "cp1254", "cp1257", "mac_roman", "cp850"]
_OTHER = [
    "cp1251",
    "koi8_r",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp874",
    "cp932",
    "gb18030",
    "big5",
    "cp949",
]


def open_bytes(path: Path) -> IO[bytes]:
    """Open a file, and unpack it on the way if it is gzipped."""
    with path.open("rb") as file:
        is_packed = file.read(2) == _GZIP_MARK
    return cast(IO[bytes], gzip.open(path) if is_packed else path.open("rb"))


def encoding_of(path: Path, name: str, given: str | None) -> str:
    """Return the encoding that is given, marked or evident. A guess is announced."""
    if given is not None:
        try:
            "".encode(given)
        except LookupError:
            raise ValueError(f"unknown `encoding` {given!r}. Try utf-8 or cp1252.") from None
        return given
    with open_bytes(path) as file:
        first_block = file.read(_BLOCK)
        return _by_first_bytes(first_block, name) or _by_all_bytes(first_block, file, name)


def _by_first_bytes(block: bytes, name: str) -> str | None:
    """Tell UTF-16 and UTF-32 by a byte-order mark or by their NUL bytes. Refuse a binary file."""
    for mark, encoding in _MARKS.items():
        if block.startswith(mark):
            return encoding
    head = block[:_HEAD_BYTES].rstrip(b"\0")  # a crash can leave NUL bytes after the text
    at_even, at_odd = head[0::2].count(0), head[1::2].count(0)
    fewer, more = sorted([at_even, at_odd])
    if more > 1 and more > 10 * fewer + len(head) / 10:
        return "utf-16-le" if at_odd > at_even else "utf-16-be"
    if _is_binary(head):
        raise ValueError(
            f"{name}: this is no text file. Use CSV, TSV, Parquet, xlsx, SPSS, Stata or SAS."
        )
    return None


def _by_all_bytes(block: bytes, rest: IO[bytes], name: str) -> str:
    """Return UTF-8, unless the first bytes beyond ASCII are plainly in a code page."""
    has_unicode = False
    while block := block + rest.readline(_BLOCK):
        try:
            has_unicode |= not block.decode().isascii()
        except UnicodeDecodeError as error:
            was_cut = error.end == len(block) > _BLOCK  # within a line that is too long anyway
            # UTF-8 with a stray byte is broken UTF-8, which the reader reports by its line.
            if was_cut or has_unicode or _mostly_utf8(block):
                return "utf-8"
            return _code_page(block, name)
        block = rest.read(_BLOCK)
    return "utf-8"


def encoding_of_texts(texts: bytes, name: str) -> str:
    """Guess the encoding of lines that were taken out of a binary file."""
    if texts.isascii() or _mostly_utf8(texts):
        return "utf-8"
    return _code_page(texts, name)


def _is_binary(head: bytes) -> bool:
    """Tell a binary file from text that has a stray NUL byte, by its many control characters."""
    controls = len(re.findall(rb"[\x00-\x08\x0e-\x19]", head))
    return b"\0" in head and controls > 2 + len(head) / 50


def _mostly_utf8(block: bytes) -> bool:
    beyond_ascii = re.findall(r"[^\0-\x7f]", block.decode(errors="replace"))
    return len(beyond_ascii) > 3 * beyond_ascii.count("\ufffd")


def _code_page(block: bytes, name: str) -> str:
    """Guess from the words that are not ASCII. Windows' Western page wins a close call."""
    from charset_normalizer import from_bytes

    cells = dict.fromkeys(re.findall(rb"[^,;\t\r\n\"]+", _lines_beyond_ascii(block)))
    words = [cell for cell in cells if not cell.isascii()] or [block[:40]]
    sample = b"\n".join(words[:500])
    candidates = _LATIN if _is_latin(sample) else _OTHER
    matches = from_bytes(sample, cp_isolation=candidates, threshold=1)
    best = matches.best()
    if best is None:
        raise ValueError(f"{name}: the text is not UTF-8. Name its code page with `encoding`.")

    encoding = best.encoding
    western = [match for match in matches if "cp1252" in match.could_be_from_charset]
    if western and western[0].chaos <= best.chaos + _CLOSE_CALL:
        encoding = "cp1252"
    example = words[0].decode(encoding, "replace")[-40:]
    note(f"{name} is not UTF-8. Read as {encoding}, as in {example!r}; `encoding` changes that.")
    return encoding


def _is_latin(sample: bytes) -> bool:
    """Say whether the bytes beyond ASCII mostly stand alone, as accented letters do."""
    beyond_ascii = len(re.findall(rb"[\x80-\xff]", sample))
    in_runs = sum(len(run) for run in re.findall(rb"[\x80-\xff]{3,}", sample))
    return in_runs <= beyond_ascii / 2


def _lines_beyond_ascii(block: bytes) -> bytes:
    lines = [line[:5000] for line in block.splitlines() if not line.isascii()]
    return b"\n".join(lines[:2000])


# The lines of a text file: decoded, of bounded length, and without the footnotes.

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
