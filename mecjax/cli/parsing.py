"""A command that refuses to let one value of an option replace another."""

from typing import Any

import typer
from typer.core import TyperCommand

from mecjax.cli.process import note


class Command(TyperCommand):
    """Options that take lists may be repeated. The others may repeat only their value."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        options: dict[str, Any] = {n: p for p in self.params for n in p.opts if n.startswith("-")}
        seen: dict[str, str] = {}
        words = iter(args)
        for word in words:
            if word == "--":
                break
            name, sign, value = (
                word.partition("=") if word[:2] == "--" else (word[:2], word[2:], word[2:])
            )
            if (option := options.get(name)) is None or option.is_flag:
                continue
            value = value if sign else next(words, "")
            if not option.multiple and seen.setdefault(option.name, value) != value:
                note(
                    f"error: {name} is given twice, as {seen[option.name]!r} and {value!r}. "
                    "It holds for the whole run, so give it once, or run the command twice."
                )
                raise typer.Exit(2)
        return super().parse_args(ctx, args)
