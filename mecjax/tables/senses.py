"""What the words of an answer say of its place on a scale, in the main survey languages."""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache

from mecjax.tables.names import plain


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


def _letters(text: str) -> str:
    """Remove accents, spaces and punctuation, so that do_not_know is "Do not know"."""
    return "".join(c for c in unicodedata.normalize("NFKD", text) if c.isalnum())


_SENSES = {_letters(w): sense for sense, words in _WORDS.items() for w in words.split(",")}
_SENSES[""] = Sense.DOUBTFUL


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


def opens_as_a_non_answer(text: str) -> bool:
    """Say whether a label starts with a phrase such as "Don't know", and goes on from there."""
    words = re.sub(r"^\s*[(\[].*?[)\]]", "", plain(text)).removeprefix("i ").split()
    openings = (_letters("".join(words[:count])) for count in range(1, len(words) + 1))
    return any(len(opening) > 5 and _SENSES.get(opening) is Sense.NONE for opening in openings)
