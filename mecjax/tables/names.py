"""From what users type to a table's columns, and from columns to a message."""

import difflib
import fnmatch
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence

MINUS_SIGNS = "−–—‒‑－"

_LONGEST_SHOWN = 60
_NUMBERED = re.compile(r"(|.*\D)((?<!.)-?\d{1,9}|\d{1,9})(\D*)")


def plain(text: str) -> str:
    """Text without the differences of case, spacing, apostrophes and Unicode forms."""
    return " ".join(unicodedata.normalize("NFKC", text).replace("’", "'").casefold().split())


def listing(names: Sequence[str], most: int = 20, among: Sequence[str] = ()) -> str:
    """Quote names for a message, with commas between."""
    shown = ", ".join(quoted(names[:most], [*names[: 10 * most], *among[:2000]]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def quoted(names: Sequence[str], among: Sequence[str] = ()) -> list[str]:
    """Quote each name. A long one keeps the part in which it differs from the others."""
    others = {*names, *among}
    return [repr(_shortened(name, others)) for name in names]


def _shortened(name: str, others: set[str]) -> str:
    if len(name) <= _LONGEST_SHOWN:
        return name
    common = (os.path.commonprefix([name, other]) for other in others - {name})  # noqa: RUF071
    shared = max(map(len, common), default=0)
    if shared < 40:
        return f"{name[: _LONGEST_SHOWN - 3]}..."
    start = name.rfind(" ", 0, shared)
    if len(name) - start < 7:  # a short word alone says little
        start = name.rfind(" ", 0, start)
    rest = name[max(start + 1, shared - 15) :]
    return f"{name[:20]}...{rest if len(rest) <= 40 else rest[:37] + '...'}"


class Names:
    """A table's columns, by name or alias. Case and spacing count only to tell columns apart."""

    def __init__(self, columns: list[str], aliases: Mapping[str, list[str]]) -> None:
        self.columns = columns
        self.own = set(columns)
        self._exact: dict[str, list[str]] = defaultdict(list)
        self._loose: dict[str, list[str]] = defaultdict(list)
        for name in columns:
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
        parts, pieces, start = text.split(","), [], 0
        while start < len(parts):
            ends = range(min(len(parts), start + self._most_commas + 1), start, -1)
            joined = ((end, ",".join(parts[start:end])) for end in ends)
            known = ((end, name) for end, name in joined if self.matches(name) or self.under(name))
            start, piece = next(known, (start + 1, parts[start]))
            pieces.append(piece)
        return pieces

    def several(self, wanted: str) -> list[str]:
        """The columns of a pattern such as a*, or of a run such as a1..a9. An exact name wins."""
        if self.matches(wanted):
            return []
        if "*" in wanted:
            pattern = re.sub(r"[?[]", r"[\g<0>]", plain(wanted))
            return [name for name in self.columns if fnmatch.fnmatchcase(plain(name), pattern)]
        for dots in re.finditer(r"(?=\.\.)", wanted):
            ends = self.matches(wanted[: dots.start()]), self.matches(wanted[dots.start() + 2 :])
            if len(ends[0]) == len(ends[1]) == 1:
                return self._run(ends[0][0], ends[1][0])
        return []

    def _run(self, first: str, last: str) -> list[str]:
        """By number if the two differ in a number alone, and else in the file's order."""
        run, a, b = self.columns, _NUMBERED.fullmatch(first), _NUMBERED.fullmatch(last)
        if a and b and a.group(1, 3) == b.group(1, 3):
            found = filter(None, map(_NUMBERED.fullmatch, run))
            alike = (match for match in found if match.group(1, 3) == a.group(1, 3))
            run = [match[0] for match in sorted(alike, key=lambda match: int(match[2]))]
        i, j = run.index(first), run.index(last)
        return run[i : j + 1] if i <= j else run[j : i + 1][::-1]

    def under(self, question: str) -> dict[str, str]:
        """{column: its own part of the header}, for headers such as "Question - Choice"."""
        start, found = plain(question), {}
        for spelling, names in self._exact.items() if start else ():
            if len(spelling) > len(start) and plain(spelling[:1]) == start[0]:
                for mark in re.finditer(r" - | \[|: |_", spelling):
                    if plain(spelling[: mark.start()]) == start:
                        choice = spelling[mark.end() :]
                        found[names[0]] = choice.removesuffix("]") if "[" in mark[0] else choice
        return found if len(found) > 1 else {}

    def nearest(self, wanted: str) -> list[str]:
        """The columns that the user may have meant."""
        key = plain(wanted)
        holding = [s for s in self._loose if re.search(rf"(?<!\w){re.escape(key)}(?!\w)", s)]
        close = holding[:3] if key else []
        close = close or difflib.get_close_matches(key, list(self._loose)[:20_000], 1)
        return list(dict.fromkeys(self._loose[spelling][0] for spelling in close))
