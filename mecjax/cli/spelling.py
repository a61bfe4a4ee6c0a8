"""Spell the library's arguments as options, such as `scale='1..5'` as --scale 1..5."""

import ast
import re
import shlex

_QUOTED = r"'(?:[^'\\]|\\.)*'" + r'|"(?:[^"\\]|\\.)*"'
_ARGUMENT = re.compile(rf"`(?P<name>[a-z_]+)(?:=(?P<value>{_QUOTED}|[\w.+-]+))?`")

# A shell takes the first as it is, and the second between double quotes.
_BARE_WORD = re.compile(r"[\w.,+=/:@%-]+", re.ASCII)
_SAFE_IN_DOUBLE_QUOTES = re.compile(r'[^"$`\\!]*')


def with_options(message: str, options: frozenset[str]) -> str:
    """Rewrite each argument in a message that is one of these options. Other text stays."""

    def as_option(match: re.Match[str]) -> str:
        option = "--" + match["name"].replace("_", "-")
        if option not in options:
            return match[0]
        if match["value"] is None:
            return option
        return f"{option} {_for_a_shell(match['value'])}"

    return _ARGUMENT.sub(as_option, message)


def _for_a_shell(literal: str) -> str:
    try:
        text = str(ast.literal_eval(literal))
    except (ValueError, SyntaxError):
        return literal
    if _BARE_WORD.fullmatch(text):
        return text
    if _SAFE_IN_DOUBLE_QUOTES.fullmatch(text):
        return f'"{text}"'
    return shlex.quote(text)
