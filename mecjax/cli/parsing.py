"""How every command is parsed, run and shown in the help."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

from mecjax.cli.messages import BAD_INPUT, reporting, tell

if TYPE_CHECKING:
    from typer._click import Context, Parameter


def _without_types_on_switches(parameters: list[Parameter]) -> list[Parameter]:
    """Keep the help from showing <bool> after a switch, which takes no value."""
    for parameter in parameters:
        if isinstance(parameter, TyperOption) and parameter.is_flag:
            parameter.metavar = ""
    return parameters


class Program(TyperGroup):
    """The `mecjax` program, which holds the commands."""

    def get_params(self, ctx: Context) -> list[Parameter]:
        return _without_types_on_switches(super().get_params(ctx))


class Command(TyperCommand):
    """A command. It refuses to let one value of an option replace another."""

    def get_params(self, ctx: Context) -> list[Parameter]:
        return _without_types_on_switches(super().get_params(ctx))

    def invoke(self, ctx: Context) -> None:
        """Run the command. A message may name an option of any command."""
        program = ctx.find_root().command
        commands = getattr(program, "commands", {}).values()
        options = [name for each in commands for option in each.params for name in option.opts]
        with reporting(frozenset(options)):
            super().invoke(ctx)

    def parse_args(self, ctx: Context, args: list[str]) -> list[str]:
        """Let an option that takes a list be repeated. The others may repeat only their value."""
        first_values: dict[str | None, str] = {}
        for spelling, option, value in self._options_with_values(args):
            first_value = first_values.setdefault(option.name, value)
            if not option.multiple and first_value != value:
                tell(
                    f"error: {spelling} is given twice, as {first_value!r} and {value!r}. "
                    "It holds for the whole run, so give it once, or run the command twice."
                )
                raise typer.Exit(BAD_INPUT)
        return super().parse_args(ctx, args)

    def _options_with_values(self, args: list[str]) -> Iterator[tuple[str, TyperOption, str]]:
        """Yield each option that takes a value: as it was typed, itself, and that value."""
        options: dict[str, TyperOption] = {}
        for option in self.params:
            if isinstance(option, TyperOption) and not option.is_flag:
                options |= dict.fromkeys(option.opts, option)

        words = iter(args)
        for word in words:
            if word == "--":
                return
            spelling, value = _split_option(word)
            if spelling in options:
                yield spelling, options[spelling], next(words, "") if value is None else value


def _split_option(word: str) -> tuple[str, str | None]:
    """Split --name=value or -nvalue. The value is None if it is the next word."""
    if word.startswith("--"):
        name, sign, value = word.partition("=")
        return name, value if sign else None
    return word[:2], word[2:] or None
