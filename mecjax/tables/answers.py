"""What a cell says: its code, its words and their sense, and whether it is an answer at all."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple, Protocol

from mecjax.checks import LARGEST_EXACT_INTEGER
from mecjax.tables.names import MINUS_SIGNS, plain

# What the words of an answer say of its place on a scale, in the main survey languages.


class Sense(Enum):
    """From the surest non-answer to an ordinary answer."""

    NONE = auto()  # "Don't know"
    HEDGE = auto()  # "Not sure": a middle point on some scales, and else no answer
    DOUBTFUL = auto()  # "Declined" or ".": no answer, unless a scale has its code
    ASIDE = auto()  # "Neither" or "Other": an answer, but never a pole
    ANSWER = auto()


_WORDS = {
    Sense.NONE: """
        dk, d k, dont know, do not know, doesnt know, does not know, not known, dkna, dkref, ref,
        na, nan, null, nap, iap, inap, not applicable, inapplicable, does not apply, not asked,
        not available, not ascertained, not in universe, niu, not stated, not reported,
        refusal, refused, refuse, refused to answer, refuse to answer, refusal to answer,
        decline to answer, declined to answer, decline to state, rather not say, rather not answer,
        prefer not to say, prefer not to answer, prefer not to respond, prefers not to answer,
        no answer, no response, no reply, nonresponse, not answered, did not answer, unanswered,
        skipped on web, web blank, missing data, missing value, system missing, sysmis,
        havent heard enough, havent heard enough to say, dont understand,
        do not understand the question,
        no sabe, no se, no lo se, no contesta, no responde, no respondio, sin respuesta, ns, nc, nr,
        nsnc, nsnr, no procede, no aplica, no aplicable, prefiero no responder,
        prefiero no contestar, no sabe no contesta, no sabe no responde,
        nao sabe, nao sei, nao respondeu, nao responde, sem resposta, nao se aplica, recusa,
        prefiro nao responder, nao sabe nao responde,
        ne sait pas, ne sais pas, je ne sais pas, nsp, nspp, ne se prononce pas, sans reponse,
        pas de reponse, non reponse, refus, refus de repondre, sans objet, non concerne,
        weiss nicht, weiss ich nicht, ich weiss nicht, ich weiss es nicht, keine angabe, ka,
        keine antwort, verweigert, angabe verweigert, nicht erhoben, tnz,
        non so, non sa, non saprei, non risponde, nessuna risposta, non applicabile, rifiuto,
        weet niet, weet ik niet, ik weet het niet, geen antwoord, wil niet zeggen,
        niet van toepassing, nvt,
        vet ej, vet inte, vet ikke, ved ikke, ej svar, en osaa sanoa, eos,
        nie wiem, odmowa, odmowa odpowiedzi, brak odpowiedzi, nie dotyczy,
        nevim, nevi, bez odpovedi, nem tudja, nem tudom, nem valaszol, nu stiu, nu raspund,
        bilmiyorum, bilmiyor, cevap yok, tidak tahu, tidak menjawab, sijui, δεν ξερω, δεν απαντω,
        не знаю, нет ответа, отказ, отказ от ответа, لا اعرف, لا اعلم, رفض الاجابة, पता नहीं,
        不知道, 拒绝回答, 拒答, 不适用, 無回答, わからない, 分からない, 모름, 무응답, 모르겠다
    """,
    Sense.HEDGE: """
        not sure, unsure, no opinion, cant choose, cannot choose, cant say, cannot say, hard to say,
        difficult to say, no idea, unknown, havent thought much about this,
        sin opinion, no estoy seguro, sem opiniao, sans opinion, keine meinung,
        kann ich nicht sagen, geen mening, ingen uppfattning, trudno powiedziec, fikrim yok,
        затрудняюсь ответить, трудно сказать, 不清楚, 说不清
    """,
    Sense.DOUBTFUL: "declined, skipped, skip, missing, blank, invalid, error, rejected",
    Sense.ASIDE: """
        neither, neutral, undecided, uncertain, both, both equally, depends, it depends, other,
        others, something else, none of these, none of the above, mixed, no preference,
        no difference, the same, about the same,
        ninguno de los dos, ambos, depende, otro, otra, otros, outro, outra, autre, les deux,
        cela depend, weder noch, unentschieden, teils teils, sonstiges, andere, altro, anders
    """,
}
_NOT_APPLICABLE = re.compile(r"#?\bn ?[/.] ?a\b\.?")
_INTERVIEWERS_REMARK = re.compile(r"[(\[](vol\.?|volunteered|spontaneous|do not read( out)?)[)\]]")
_FIRST_PERSON = re.compile("^(id|iwould|i)(?=do|can|pref|rath|have|ref)")
_ASIDE_START = re.compile(r"(neither|weder|other \(|other[:,]|ni .* ni|nem .* nem|ne .* ne)(?!\w)")


def _letters(text: str) -> str:
    """Remove accents, spaces and punctuation, so that do_not_know is "Do not know"."""
    return "".join(c for c in unicodedata.normalize("NFKD", text) if c.isalnum())


_SENSES = {_letters(w): sense for sense, words in _WORDS.items() for w in words.split(",")}
_SENSES[""] = Sense.DOUBTFUL


@lru_cache(maxsize=4096)
def sense_of(text: str) -> Sense:
    """Return what words say, also in such forms as "Don't know/Refused" and "Unfamiliar (N/A)"."""
    words = _NOT_APPLICABLE.sub("na", plain(text))
    words = _INTERVIEWERS_REMARK.sub("", words)
    if not _letters(words) and words.strip(" ."):  # "--" and "++" are answers
        return Sense.ANSWER

    senses = _senses_of_parts(words)
    if _mean_no_answer(senses):
        return Sense.NONE
    if senses and Sense.ANSWER not in senses:
        return max(senses, key=lambda sense: sense.value)
    in_brackets = re.search(r"\(([^()]+)\)\s*$", words)
    if in_brackets and _mean_no_answer(_senses_of_parts(in_brackets[1])):
        return Sense.NONE
    return Sense.ASIDE if _ASIDE_START.match(words) else Sense.ANSWER


def _senses_of_parts(words: str) -> set[Sense]:
    """Look the words up as a whole, or else each of the alternatives that they list."""
    of_the_whole = _SENSES.get(_FIRST_PERSON.sub("", _letters(words)))
    if of_the_whole:
        return {of_the_whole}
    parts = [_letters(part) for part in re.split(r"[/,;|]| or | - ", words)]
    return {_SENSES.get(part, Sense.ANSWER) for part in parts if part}


def _mean_no_answer(senses: set[Sense]) -> bool:
    return Sense.NONE in senses and senses.isdisjoint({Sense.ASIDE, Sense.ANSWER})


def is_non_answer(text: str) -> bool:
    """Say whether these words, where no scale has them, mean that there is no answer."""
    return sense_of(text) not in (Sense.ASIDE, Sense.ANSWER)


def is_summary(text: str) -> bool:
    """Say whether a header names a total, a count or an identifier, and so no bin."""
    return bool(_SUMMARY.search(plain(text)))


_SUMMARY = re.compile(
    r"(?<![a-z])(id|year|yr|total|subtotal|sum|summe|gesamt|totale|totaal|mean|average|avg|base|net"
    r"|wave|rater|expert|judge|annotator|coder|grader|reviewer|labell?er|assessor|evaluator"
    r"|observer|worker|column|unnamed)s?(?![a-z])|^(n|all|overall|sample size)( ?[=(].*)?$"
)


def is_an_aggregate(text: str) -> bool:
    """Say whether a row's label is no more than "Total", "Mean rating" or the like."""
    return bool(_AGGREGATE.fullmatch(plain(text)))


_AGGREGATE = re.compile(
    r"((grand|overall|column|group) )?(totals?|sum|mean|average|avg|median|sd|std|stdev|std\.? ?dev"
    r"|standard deviation|variance|overall|summe|gesamt|mittelwert|durchschnitt|moyenne|promedio"
    r"|média|totale|totaal|gemiddelde)( (rating|score)s?)?[.:]?"
)


def opens_as_a_non_answer(text: str) -> bool:
    """Say whether a label starts with a phrase such as "Don't know", and goes on from there."""
    words = re.sub(r"^\s*[(\[].*?[)\]]", "", plain(text)).removeprefix("i ").split()
    openings = (_letters("".join(words[:count])) for count in range(1, len(words) + 1))
    return any(len(opening) > 5 and _SENSES.get(opening) is Sense.NONE for opening in openings)


# What one cell says, whatever its case, spacing or coding.

NUMBER = rf"[-+{MINUS_SIGNS}]?\d+(?:\.\d+)?"

# An export may put an apostrophe before a sign, lest a spreadsheet take it for a formula.
_BARE_NUMBER = re.compile(rf"(?:'(?=[-+]))?({NUMBER})\s*%?")

_MIDNIGHT = re.compile(r"(?<=^\d{4}-\d\d-\d\d)[ t]00:00(:00(\.0+)?)?$")

_LETTER = r"[^\W\d]"

# In order: "4 (Agree)", "4 - Agree", "4 Agree", "Agree (4)" and "Agree = 4".
_CODED = [
    re.compile(rf"(?P<code>{NUMBER})\s*[(\[](?P<label>{_LETTER}.*)[)\]]"),
    re.compile(rf"[(\[]?(?P<code>{NUMBER})\s*(?:\.-|[-–—:=.)\]])\s*(?P<label>{_LETTER}.*)"),
    re.compile(rf"(?P<code>{NUMBER})\s+(?P<label>{_LETTER}\D*)"),
    re.compile(rf"(?P<label>{_LETTER}\D*?)\s*[(\[](?P<code>{NUMBER})[)\]]"),
    re.compile(rf"(?P<label>{_LETTER}\D*?)\s*(?:\n| [-–—] |=)\s*(?P<code>{NUMBER})"),
]

# Such as "4/5", "4.0 out of 5 stars", "Rated 4 out of 5" and "4,0 von 5 Sternen".
_STARS = r"(?:\s*(?:stars?|points?|sternen?|estrellas?|estrelas?|étoiles?|stelle|sterren))?"
_OUT_OF = re.compile(
    rf"(?:rated|rating|score)?:?\s*(?P<number>\d+(?:[.,]\d+)?){_STARS}\s*"
    rf"(?:/|out of|of|von|de|sur|su|van)\s*(?P<most>\d+)(?:[.,]0+)?{_STARS}\.?"
)


class Answer(NamedTuple):
    """A cell's text, and its code and label where it has them: "4 - Agree" has both."""

    text: str
    code: float | None = None
    label: str | None = None

    @property
    def sense(self) -> Sense:
        """What its words say. A bare number is an answer."""
        return Sense.ANSWER if self.label is None else sense_of(self.label)

    def same_words(self, other: "Answer") -> bool:
        """Say whether the words match: "Agree" is "4 - Agree", but "2 days" is not "3 days"."""
        if self.label is None or other.label is None:
            return False
        if key(self.text) == key(other.text):
            return True
        codes_agree = self.code is None or other.code is None or self.code == other.code
        return codes_agree and key(self.label) == key(other.label)

    def same_code(self, other: "Answer") -> bool:
        """Say whether the codes match: "4" is "4 - Agree", but "2 weeks" is not "2 days"."""
        one_is_bare = self.label is None or other.label is None
        return one_is_bare and self.code is not None and self.code == other.code


def key(text: str) -> str:
    """Return what two spellings of one answer have in common. A date is its midnight."""
    return _MIDNIGHT.sub("", plain(text)).replace(" ", "")


def number_of(text: str) -> float:
    """Read a match of `NUMBER`."""
    return float(re.sub(f"[{MINUS_SIGNS}]", "-", text))


def answer_of(text: str, number: float | None = None) -> Answer:
    """Read a cell, given its value if it is a number."""
    if number is None and (bare := _BARE_NUMBER.fullmatch(text.strip())):
        number = number_of(bare[1])
    if number is not None:
        return Answer(text, number)
    for form in _CODED:
        if match := form.fullmatch(text.strip()):
            return Answer(text, number_of(match["code"]), match["label"])
    return Answer(text, None, text)


def range_of(text: str) -> tuple[float, float] | None:
    """Return the ends of a range such as "1..5", or None for other text."""
    ends = re.fullmatch(rf"\s*({NUMBER})\s*\.\.\s*({NUMBER})\s*", text)
    return (number_of(ends[1]), number_of(ends[2])) if ends else None


def out_of(text: str) -> tuple[float, int] | None:
    """Return the two numbers of a rating such as "4 out of 5", or None for other text."""
    rating = _OUT_OF.fullmatch(plain(text))
    return (float(rating["number"].replace(",", ".")), int(rating["most"])) if rating else None


def exact_number(answer: Answer) -> float | Decimal | None:
    """Return what a label that is a bare number compares by. 2020.0 is 2020, but 007 is not 7."""
    text = answer.text.strip()
    if answer.code is None or answer.label is not None or re.match(r"0\d", text):
        return None
    if abs(answer.code) >= LARGEST_EXACT_INTEGER:  # a float has lost its last digits
        with suppress(InvalidOperation):
            return Decimal(text)
    return answer.code


# The answers that the user declares to be none.


class Worded(Protocol):
    """A scale, as far as it can say which of its points has an answer's words."""

    def by_words(self, answer: Answer) -> int | None: ...


class Missing:
    """The declared non-answers: values, ranges such as -9..-1, and lists with commas or bars."""

    def __init__(
        self, values: Sequence[object], seen: Iterable[Answer], scale: Worded | None = None
    ) -> None:
        """Read the declarations. The answers `seen` in the file tell if a comma belongs to one."""
        known = set()
        for answer in seen:
            if answer.label:
                known |= {key(answer.text), key(answer.label)}
        texts = [text for value in values for text in _pieces(str(value), known, scale)]
        self._ranges = [sorted(ends) for ends in map(range_of, texts) if ends]
        self._answers = [answer_of(text.strip()) for text in texts]

    def __contains__(self, answer: Answer) -> bool:
        code = answer.code
        if code is not None and any(low <= code <= high for low, high in self._ranges):
            return True
        return any(answer.same_words(own) or answer.same_code(own) for own in self._answers)


def _pieces(text: str, known: set[str], scale: Worded | None) -> Iterator[str]:
    """Cut a list into its answers."""
    between_bars = [text] if key(text) in known else text.split("|")
    for piece in between_bars:
        parts = piece.split(",")
        while parts:
            count = _parts_of_the_first_answer(parts, known, scale)
            yield ",".join(parts[:count])
            parts = parts[count:]


def _parts_of_the_first_answer(parts: list[str], known: set[str], scale: Worded | None) -> int:
    """Count how many of the parts between commas make up the first answer.

    So "No, I have no car" is one answer, and never takes "No" off the scale.
    """
    count = 1
    for length in range(len(parts), 0, -1):
        if key(",".join(parts[:length])) in known:
            count = length
            break
    starts_on_the_scale = scale is None or scale.by_words(answer_of(parts[0])) is not None
    while starts_on_the_scale and count < len(parts) and _continues(parts[count], known):
        count += 1
    return count


def _continues(part: str, known: set[str]) -> bool:
    """Say whether what follows a comma goes on with a phrase: a space, and then unknown words."""
    return bool(re.match(r"\s+[^\W\d]", part)) and key(part) not in known
