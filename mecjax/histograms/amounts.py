"""The amount that a label names: a number, a count in words, or a count in some period."""

import re

from mecjax.histograms.degrees import wording_of, words_of

# Thousands separators, and a number once they are gone.
_THOUSANDS = re.compile(r"(?<=\d)[.,' ](?=\d{3}(?!\d))")
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")

# A vague count, such as "several", only has to fall between its likely neighbours.
_COUNTS = {
    1: "one once uno una uma une einmal eenmaal",
    2: "two twice dos duas dois deux zwei zweimal twee",
    3: "three trois drei dreimal drie",
    3.5: "few several varias algunas algumas quelques plusieurs mehrmals mehrere diverse meerdere",
    4: "four cuatro quatro quatre vier quattro",
    5: "five cinco cinq funf cinque vijf",
    8: "many muchas muitas viele molte",
    10: "ten diez dez dix zehn dieci tien",
}
_DAYS = {
    1 / 1440: "minute minutes minuto minutos minuten minuti",
    1 / 24: "hour hours hourly hora horas heure heures stunde stunden ora ore uur",
    1: """day days daily everyday dia dias diario diariamente jour jours tag tage tagen taglich
        giorno giorni dag dagen dagelijks день ежедневно 天 日""",
    7: """week weeks weekly semana semanas semanalmente semaine semaines woche wochen wochentlich
        settimana weken wekelijks vecka veckan uge uke неделю 週 周""",
    30: """month months monthly mes meses mensualmente mois monat monate monaten monatlich mese mesi
        maand maandelijks manad manaden месяц 月""",
    365: "year years yearly annually ano anos annee ans jahr jahre jahren anno anni jaar год 年",
}

# "Under 30" counts as a little less than 30, and "over 30" as a little more.
_A_LITTLE_LESS = 0.8
_NUDGES = {
    _A_LITTLE_LESS: """less fewer under almost nearly menos casi quase moins presque weniger unter
        fast meno""",
    1.2: "more over least mas mais plus mehr uber mindestens piu meer",
}
_RARELY = frozenset(words_of("less seldom rarely menos moins rarement seltener selten meno minder"))


def _by_word(table: dict[float, str]) -> dict[str, float]:
    return {word: value for value, words in table.items() for word in words_of(words)}


_COUNT_OF, _DAYS_OF, _NUDGE_OF = map(_by_word, (_COUNTS, _DAYS, _NUDGES))

# The nouns among those words. In "1 Daily" and "2 Weekly", the numbers are codes.
PERIODS = frozenset(word for word in _DAYS_OF if not re.search("(ly|lich|mente|lijks)$", word))


def amounts(label: str) -> list[float] | None:
    """Read a label in three ways: as a plain number, as a length of time, and as a rate per day.

    Return None if it names no amount. "None" and "never" are 0 in each reading.
    """
    words = words_of(label)
    numbers = _numbers_in(label) or [_COUNT_OF[word] for word in words if word in _COUNT_OF]
    periods = [_DAYS_OF[word] for word in words if word in _DAYS_OF]
    if not numbers and not periods:
        return _without_a_number(label, words)

    # A range such as "2 to 3" stands for its middle, and a bare "weekly" for once.
    ends = numbers[:2] or [1.0]
    count = sum(ends) / len(ends)
    nudges = [_NUDGE_OF[word] for word in words if word in _NUDGE_OF]
    if nudges:
        count *= nudges[0]
    elif "<" in label:
        count *= _A_LITTLE_LESS
    days = periods[-1] if periods else 1
    return [count, count * days, count / days]


def _without_a_number(label: str, words: list[str]) -> list[float] | None:
    level = wording_of(label).level
    if level is not None and level < 1:
        return [0.0, 0.0, 0.0]
    if not _RARELY.isdisjoint(words):
        # "Less often" lies between "never" and any rate that has a number.
        return [1e-9, 1e-9, 1e-9]
    return None


def _numbers_in(label: str) -> list[float]:
    found = _NUMBER.findall(_THOUSANDS.sub("", label))
    return [float(number.replace(",", ".")) for number in found]
