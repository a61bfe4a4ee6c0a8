"""From what users type to a table's columns."""

import difflib
import fnmatch
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence

MINUS_SIGNS = "−–—‒‑－"


_MOST_COMPARED_NAMES = 20_000

_NUMBERED = re.compile(r"(?P<stem>|.*\D)(?P<number>(?<!.)-?\d{1,9}|\d{1,9})(?P<ending>\D*)")
_BEFORE_A_CHOICE = re.compile(r" - | \[|: |_")


def plain(text: str) -> str:
    """Remove the differences of case, spacing, apostrophes and Unicode forms."""
    return " ".join(unicodedata.normalize("NFKC", text).replace("’", "'").casefold().split())


class Names:
    """A table's columns, by name or alias. Case and spacing count only to tell columns apart."""

    def __init__(
        self, columns: list[str], aliases: Mapping[str, list[str]], fields: Sequence[str] = ()
    ) -> None:
        self.columns = [*columns, *fields]
        self.own = set(self.columns)
        self._outer_columns = set(columns)
        self._exact: dict[str, list[str]] = defaultdict(list)
        self._loose: dict[str, list[str]] = defaultdict(list)
        for name in self.columns:
            spellings = {name, *aliases.get(name, [])}
            for spelling in spellings:
                self._exact[spelling].append(name)
            for spelling in set(map(plain, spellings)):
                self._loose[spelling].append(name)
        self._most_commas = max((spelling.count(",") for spelling in self._exact), default=0)

    def matches(self, wanted: str) -> list[str]:
        """Return the columns that go by this name. A column's own name beats another's alias."""
        if wanted in self.own:
            return [wanted]
        return self._exact.get(wanted) or self._loose.get(plain(wanted), [])

    def pieces(self, text: str) -> list[str]:
        """Cut a list at its commas, except those that belong to a name."""
        parts = text.split(",")
        pieces = []
        start = 0
        while start < len(parts):
            count = self._parts_of_a_name(parts[start : start + self._most_commas + 1])
            pieces.append(",".join(parts[start : start + count]))
            start += count
        return pieces

    def _parts_of_a_name(self, parts: list[str]) -> int:
        """Count the most of these first parts that together are a name, or else return 1."""
        for count in range(len(parts), 1, -1):
            name = ",".join(parts[:count])
            if self.matches(name) or self.under(name):
                return count
        return 1

    def several(self, wanted: str) -> list[str]:
        """List the columns of a pattern such as a*, or of a run such as a1..a9.

        An exact name wins, and a pattern takes fields only if it matches no column.
        """
        if self.matches(wanted):
            return []
        if "*" in wanted:
            pattern = re.sub(r"[?[]", r"[\g<0>]", plain(wanted))
            found = [name for name in self.columns if fnmatch.fnmatchcase(plain(name), pattern)]
            return [name for name in found if name in self._outer_columns] or found
        for dots in re.finditer(r"(?=\.\.)", wanted):
            firsts = self.matches(wanted[: dots.start()])
            lasts = self.matches(wanted[dots.start() + 2 :])
            if len(firsts) == len(lasts) == 1:
                return self._run(firsts[0], lasts[0])
        return []

    def _run(self, first: str, last: str) -> list[str]:
        """List the columns from one to another: by number if they differ in a number alone."""
        columns = self.columns
        form = _form_around_a_number(first)
        if form is not None and form == _form_around_a_number(last):
            alike = [name for name in columns if _form_around_a_number(name) == form]
            columns = sorted(alike, key=_number_in)
        start, end = columns.index(first), columns.index(last)
        if start <= end:
            return columns[start : end + 1]
        return columns[end : start + 1][::-1]

    def under(self, question: str) -> dict[str, str]:
        """Return {column: choice}, if several headers are such as "Question - Choice"."""
        wanted = plain(question)
        if not wanted:
            return {}
        choices = {}
        for header, names in self._exact.items():
            if len(header) <= len(wanted) or plain(header[:1]) != wanted[0]:
                continue
            for mark in _BEFORE_A_CHOICE.finditer(header):
                if plain(header[: mark.start()]) == wanted:
                    choice = header[mark.end() :]
                    choices[names[0]] = choice.removesuffix("]") if "[" in mark[0] else choice
        return choices if len(choices) > 1 else {}

    def nearest(self, wanted: str) -> list[str]:
        """List the columns that the user may have meant."""
        words = plain(wanted)
        as_whole_words = re.compile(rf"(?<!\w){re.escape(words)}(?!\w)")
        close = [header for header in self._loose if words and as_whole_words.search(header)][:3]
        if not close:
            close = difflib.get_close_matches(words, list(self._loose)[:_MOST_COMPARED_NAMES], 1)
        return list(dict.fromkeys(self._loose[header][0] for header in close))


def _form_around_a_number(name: str) -> tuple[str, str] | None:
    match = _NUMBERED.fullmatch(name)
    return (match["stem"], match["ending"]) if match else None


def _number_in(name: str) -> int:
    match = _NUMBERED.fullmatch(name)
    return int(match["number"]) if match else 0
