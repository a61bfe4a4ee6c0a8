"""From bytes to text: gzip, byte-order marks and legacy code pages."""

import codecs
import gzip
import re
from pathlib import Path
from typing import IO, cast

from mecjax.notes import note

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


def open_bytes(path: Path) -> IO[bytes]:
    """Open a file, and unpack it on the way if it is gzipped."""
    with path.open("rb") as file:
        is_packed = file.read(2) == _GZIP_MARK
    return cast(IO[bytes], gzip.open(path) if is_packed else path.open("rb"))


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
