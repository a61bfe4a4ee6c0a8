"""How far up a scale a label's words put it, in the main survey languages.

These words vouch for an order, or cast doubt on it. They never move a bin.
"""

import re
import unicodedata
from enum import Enum, auto
from typing import NamedTuple

from mecjax.tables.names import plain


class Role(Enum):
    """What a word does in a label."""

    # Levels, which can stand alone.
    NOTHING = auto()
    LOW = auto()
    MIDDLE = auto()
    SOME = auto()
    HIGH = auto()
    EVERYTHING = auto()
    # Words that move a level towards the middle, away from it, or across it.
    MILD = auto()
    STRONG = auto()
    UTTER = auto()
    ALMOST = auto()
    NOT = auto()
    # Words that say nothing of a level or of a topic.
    FILLER = auto()


# An underscore joins the words of a phrase.
_WORDS = {
    Role.NOTHING: """
        never none nothing nobody no_one at_all nunca jamas nada ninguno ninguna ningun nadie
        en_absoluto nenhum nenhuma jamais aucun aucune rien du_tout nie niemals nichts niemand
        gar_nicht gar_kein gar_keine uberhaupt mai niente nulla affatto nessuno nessuna nooit
        niets helemaal_niet aldrig aldri alls nigdy wcale nikdy vubec hic asla никогда совсем_не
        從不 从不 從來沒 从来没 一點也不 一点也不 一點都不 一点都不 完全不 完全沒 完全没 根本不 全く
        まったく 전혀
    """,
    Role.LOW: """
        little bit slightly slight few rarely seldom hardly barely low small minor weak poor poorly
        bad badly poco poca pocos pocas rara raramente bajo baja mal malo mala pouco pouca poucos
        baixo baixa ruim mau peu rarement faible mauvais mauvaise wenig wenige kaum selten gering
        niedrig schlecht pochi basso weinig zelden laag slecht sallan lite sjaelden sjelden rzadko
        malo zle nadiren az kotu редко мало плохо 很少 不太 不大 あまり 별로
    """,
    Role.MIDDLE: """
        neither neutral undecided uncertain same equal equally unchanged depends between both half
        mixed middle medium moderate average fair indifferent no_change no_difference about_right
        maybe center centre centro mitte
        just_right gerade_richtig genau_richtig ungefahr_richtig
        ni igual iguales mismo misma regular medio media indiferente depende ambos
        mitad nem mesmo mesma neutro pareil meme moyen moyenne neutre weder teils gleich
        unverandert unentschieden mittel mittelmassig halfte uguale stesso stessa gelijk hetzelfde
        neutraal noch varken verken hverken samma samme ani ayni orta одинаково так_же средне
        差不多 一樣 一样 不變 不变 普通 一般 中立 どちらとも 変わらない 보통
    """,
    Role.SOME: """
        sometimes occasionally some several a_veces algunas algunos alguna algun algo as_vezes
        algumas alguns parfois quelquefois quelques manchmal gelegentlich einige talvolta
        qualche soms ibland iblant czasami nekdy bazen иногда 有時 有时 偶爾 偶尔 時々 가끔
    """,
    Role.HIGH: """
        often frequently usually mostly most many good well high large major a_menudo
        frecuentemente mayoria bueno buena bien alto alta frequentemente maioria bom boa bem souvent
        plupart bon bonne eleve oft haufig meistens meisten gut hoch spesso buono buona bene vaak
        meestal goed hoog ofta ofte bra czesto dobrze casto iyi часто хорошо 經常 经常 常常 時常
        よく 자주
    """,
    Role.EVERYTHING: """
        always all everyone excellent siempre todos todas todo excelente sempre toujours tous
        immer alle ausgezeichnet tutti ottimo altijd uitstekend alltid altid zawsze vzdy
        her_zaman всегда 總是 总是 いつも 항상
    """,
    Role.MILD: """
        somewhat fairly quite rather moderately partly partially probably tend lean bastante
        mas_bien probablemente parcialmente razoavelmente provavelmente assez plutot probablement
        eher etwas ziemlich einigermassen teilweise wahrscheinlich abbastanza piuttosto tamelijk
        redelijk enigszins eerder ganska ganske delvis raczej dosc spise docela biraz oldukca
        скорее довольно 有點 有点 有些 比較 比较 還算 还算 やや ある程度 다소 약간 대체로
    """,
    Role.STRONG: """
        very much lot strongly strong highly great greatly really too muy mucho mucha muchos muchas
        muito muita muitos muitas tres beaucoup fortement sehr viel viele stark molto molta zeer
        heel erg veel sterk mycket meget svaert bardzo velmi cok очень 非常 很 十分 とても 매우
    """,
    Role.UTTER: """
        extremely completely totally entirely absolutely definitely certainly fully extremadamente
        completamente totalmente absolutamente extremamente extremement completement totalement
        tout_a_fait certainement vollig voll vollkommen ganz ausserst bestimmt estremamente
        del_tutto helemaal volledig helt zdecydowanie rozhodne tamamen kesinlikle полностью
        complete full total volles volle totale plena pleno
        совершенно 完全 極 极 絕對 绝对 一定
    """,
    Role.ALMOST: "almost nearly casi quase presque fast quasi bijna nastan почти 幾乎 几乎",
    Role.NOT: """
        nein nee nej
        not no dont doesnt cant without sin nao sem pas non nicht kein keine niet geen inte ikke
        degil не 不 沒 没 無 无 ない 않
    """,
    Role.FILLER: """
        a an the of it is are am i do does them time times just only about deal amount
        extent yes de la el en lo si vez veces sim oui nur ja
    """,
}

# Scripts that put no spaces between words. Each of their characters counts as a word.
_UNSPACED = "\u1100-\u11ff\u3040-\u30ff\u3400-\u9fff\uac00-\ud7af"
_WORD = re.compile(rf"[{_UNSPACED}]|[^\W\d_{_UNSPACED}]+")

# The levels run from 0 to 6.
CENTRE = 3.0
_FIXED_LEVELS = {Role.NOTHING: 0.0, Role.MIDDLE: CENTRE, Role.SOME: CENTRE - 0.2}
_DISTANCE_FROM_THE_CENTRE = {Role.UTTER: 3.0, Role.MILD: 0.5, Role.STRONG: 2.0}
_LEVEL_AFTER_NOT = {Role.UTTER: 0.0, Role.STRONG: 1.5, Role.MILD: 1.5}
_PLAIN_NOT = 0.7
_STEP_OF_ALMOST = 0.3


def words_of(text: str) -> list[str]:
    """Cut a text into words, without case, accents and apostrophes."""
    letters = unicodedata.normalize("NFKD", plain(text).replace("'", ""))
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    # Where umlauts are written out, they should match those that are not.
    bare = re.sub("(?<=[aou])e", "", unicodedata.normalize("NFC", bare))
    return _WORD.findall(bare)


_ROLES = {tuple(words_of(word)): role for role, words in _WORDS.items() for word in words.split()}
_LONGEST_PHRASE = max(map(len, _ROLES))


class Wording(NamedTuple):
    """A label's words, the roles of those that we know, and the others, which are its topic."""

    words: frozenset[str]
    roles: frozenset[Role]
    topic: frozenset[str]

    @property
    def is_middle(self) -> bool:
        return Role.MIDDLE in self.roles

    @property
    def is_intense(self) -> bool:
        return not self.roles.isdisjoint({Role.STRONG, Role.UTTER})

    @property
    def level(self) -> float | None:
        """Place the label from 0, as "never", to 6, as "always". A bare adjective has no level."""
        level = self._level_without_almost()
        if level is None or Role.ALMOST not in self.roles:
            return level
        return level + _STEP_OF_ALMOST if level < CENTRE else level - _STEP_OF_ALMOST

    def _level_without_almost(self) -> float | None:
        roles = self.roles - {Role.FILLER, Role.ALMOST}
        if not roles:
            return None
        for role, level in _FIXED_LEVELS.items():
            if role in roles:
                return level
        modifier = next((role for role in _DISTANCE_FROM_THE_CENTRE if role in roles), None)
        if Role.NOT in roles:
            return _PLAIN_NOT if modifier is None else _LEVEL_AFTER_NOT[modifier]
        if Role.EVERYTHING in roles:
            return 2 * CENTRE
        distance = 1.0 if modifier is None else _DISTANCE_FROM_THE_CENTRE[modifier]
        return CENTRE - distance if Role.LOW in roles else CENTRE + distance


def wording_of(label: str) -> Wording:
    """Read a label from the left, and take the longest known phrase at each place."""
    words = words_of(label)
    roles, topic = set(), set()
    start = 0
    while start < len(words):
        phrases = (tuple(words[start : start + n]) for n in range(_LONGEST_PHRASE, 0, -1))
        phrase = next((phrase for phrase in phrases if phrase in _ROLES), None)
        if phrase is None:
            topic.add(words[start])
            start += 1
        else:
            roles.add(_ROLES[phrase])
            start += len(phrase)
    return Wording(frozenset(words), frozenset(roles), frozenset(topic))
