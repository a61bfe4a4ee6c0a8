"""Headers and labels that name a total or the like, and so no bin and no rater."""

import re

from mecjax.tables.names import plain

_SUMMARY = re.compile(
    r"(?<![a-z])(id|year|yr|total|subtotal|sum|summe|gesamt|totale|totaal|mean|average|avg|base|net"
    r"|wave|rater|expert|judge|annotator|coder|grader|reviewer|labell?er|assessor|evaluator"
    r"|observer|worker|column|unnamed)s?(?![a-z])|^(n|all|overall|sample size)( ?[=(].*)?$"
)

_AGGREGATE = re.compile(
    r"((grand|overall|column|group) )?(totals?|sum|mean|average|avg|median|sd|std|stdev|std\.? ?dev"
    r"|standard deviation|variance|overall|summe|gesamt|mittelwert|durchschnitt|moyenne|promedio"
    r"|média|totale|totaal|gemiddelde)( (rating|score)s?)?[.:]?"
)


def is_summary(text: str) -> bool:
    """Say whether a header names a total, a count or an identifier, and so no bin."""
    return bool(_SUMMARY.search(plain(text)))


def is_an_aggregate(text: str) -> bool:
    """Say whether a row's label is no more than "Total", "Mean rating" or the like."""
    return bool(_AGGREGATE.fullmatch(plain(text)))
