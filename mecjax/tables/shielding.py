"""Keep Polars from taking a column's name for a regular expression.

It does so with any name such as "^a$", even within the methods of a series. So from reading to
writing, such a name has an invisible character at its end.
"""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from mecjax.tables.source import Batch, Source

_SHIELD = "\N{VARIATION SELECTOR-1}"


def shielded(name: str) -> str:
    """Return the name that a column has within mecjax."""
    return name + _SHIELD if name.startswith("^") and name.endswith("$") else name


def unshielded(name: str) -> str:
    """Return the name that the user gave a column."""
    return name.removesuffix(_SHIELD) if name.startswith("^") else name


def with_own_names(frame: pl.DataFrame) -> pl.DataFrame:
    """Give a result's columns the user's names again."""
    return _renamed(frame, [unshielded(name) for name in frame.columns])


def _renamed(frame: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    if names == frame.columns:
        return frame
    return pl.DataFrame([series.alias(name) for series, name in zip(frame, names, strict=True)])


def with_shielded_names(source: Source) -> Source:
    """Return the same table, in which no column's name is a pattern."""
    names = [shielded(name) for name in source.columns]
    if names == source.columns:
        return source

    def batches(columns: list[str]) -> Iterator[Batch]:
        source.short_rows = renamed.short_rows
        for batch in source.batches([unshielded(name) for name in columns]):
            yield batch.changed(lambda frame: _renamed(frame, columns))

    aliases = {shielded(name): list(spellings) for name, spellings in source.aliases.items()}
    for name in set(names) - set(source.columns):
        aliases.setdefault(name, []).append(unshielded(name))
    renamed = replace(
        source,
        columns=names,
        batches=batches,
        aliases=aliases,
        labels={shielded(name): labels for name, labels in source.labels.items()},
        numeric=frozenset(map(shielded, source.numeric)),
        unordered=frozenset(map(shielded, source.unordered)),
        categories=lambda name: source.categories(unshielded(name)),
    )
    return renamed
