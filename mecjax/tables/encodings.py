"""From bytes to text: gzip, byte-order marks and legacy code pages."""

import codecs
import gzip
import re
from pathlib import Path
from typing import IO, Any

from mecjax.notes import note

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BLOCK = 1 << 22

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


def open_file(path: Path, mode: str, **options: Any) -> IO[Any]:
    """Open a file, and unpack it on the way if it is gzipped."""
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    opener: Any = gzip.open if packed else open
    return opener(path, mode, **options)


def encoding_of(path: Path, name: str, given: str | None) -> str:
    """The encoding given, marked or evident. A guess is announced."""
    if given is not None:
        try:
            "".encode(given)
        except LookupError:
            raise ValueError(f"unknown `encoding` {given!r}. Try utf-8 or cp1252.") from None
        return given
    with open_file(path, "rb") as file:
        block = file.read(_BLOCK)
        for mark, encoding in _MARKS.items():
            if block.startswith(mark):
                return encoding
        head = block[:4000].rstrip(b"\0")  # a crash can leave NUL bytes after the text
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if max(even, odd) > 10 * min(even, odd) + len(head) / 10 and max(even, odd) > 1:
            return "utf-16-le" if odd > even else "utf-16-be"
        if _is_binary(head):
            raise ValueError(
                f"{name}: this is no text file. Use CSV, TSV, Parquet, xlsx, SPSS, Stata or SAS."
            )
        unicode_seen = False
        while block := block + file.readline(_BLOCK):
            try:
                unicode_seen |= not block.decode().isascii()
            except UnicodeDecodeError as error:
                if error.end == len(block) > _BLOCK:  # cut within a line that is too long anyway
                    break
                # UTF-8 with a stray byte is broken UTF-8, which the reader reports by its line.
                return "utf-8" if unicode_seen or _mostly_utf8(block) else _code_page(block, name)
            block = file.read(_BLOCK)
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

    words = list(dict.fromkeys(re.findall(rb"[^,;\t\r\n\"]+", _odd_lines(block))))
    words = [word for word in words if not word.isascii()] or [block[:40]]
    sample = b"\n".join(words[:500])
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample)))
    latin = in_runs <= len(re.findall(rb"[\x80-\xff]", sample)) / 2
    matches = from_bytes(sample, cp_isolation=_LATIN if latin else _OTHER, threshold=1)
    best = matches.best()
    if best is None:
        raise ValueError(f"{name}: the text is not UTF-8. Name its code page with `encoding`.")
    western = [m for m in matches if "cp1252" in m.could_be_from_charset]
    close = western and western[0].chaos <= best.chaos + 0.5
    encoding = "cp1252" if close else best.encoding
    example = words[0].decode(encoding, "replace")[-40:]
    note(f"{name} is not UTF-8. Read as {encoding}, as in {example!r}; `encoding` changes that.")
    return encoding


def _odd_lines(block: bytes) -> bytes:
    return b"\n".join([line[:5000] for line in block.splitlines() if not line.isascii()][:2000])
