"""How an xlsx file spells text and dates, by ECMA-376, Part 1."""

import re
from datetime import datetime, timedelta

# The built-in number formats that show a date or a time (section 18.8.30). 46 is a duration.
DATE_FORMATS = {*range(14, 23), *range(27, 37), 45, 47, *range(50, 59)}
DURATION_FORMAT = 46

_SECONDS_A_DAY = 86_400
_LAST_DAY = 2_957_000  # near the end of the year 9999, on either calendar

# Excel counts a 29 February 1900, which never was. This is the day after it.
_FIRST_TRUE_DAY = 61


def unescaped(text: str) -> str:
    """Replace each _xHHHH_ by its character. A pair of them may spell one, as in UTF-16."""
    if "_x" not in text:
        return text
    units = re.sub("_x([0-9A-Fa-f]{4})_", lambda code: chr(int(code[1], 16)), text)
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def kind_of_format(code: str) -> str:
    """Say whether a number format shows a "duration", a "date" or a "number"."""
    without_literals = re.sub(r'"[^"]*"|[\\_*].', "", code).lower()
    if re.search(r"\[(h+|m+|s+)\]", without_literals):
        return "duration"
    without_conditions = re.sub(r"\[[^]]*\]", "", without_literals)
    return "date" if re.search("[dmyhs]", without_conditions) else "number"


def shown_as(kind: str, days: float, *, from_1904: bool) -> str | float:
    """Spell a count of days as a duration, a time of day or a date. Keep any other number."""
    if kind == "number" or not 0 <= days < _LAST_DAY:
        return days
    seconds = round(days * _SECONDS_A_DAY)
    if kind == "duration" or (seconds < _SECONDS_A_DAY and not from_1904):
        minutes, second = divmod(seconds, 60)
        hour, minute = divmod(minutes, 60)
        return f"{hour:02}:{minute:02}:{second:02}"
    if from_1904:
        epoch = datetime(1904, 1, 1)
    elif days < _FIRST_TRUE_DAY:
        epoch = datetime(1899, 12, 31)
    else:
        epoch = datetime(1899, 12, 30)
    return str(epoch + timedelta(seconds=seconds))
