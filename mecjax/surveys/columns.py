"""The columns that a survey reads, and a pass over the rows that it keeps."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mecjax.notes import argument
from mecjax.surveys.keys import Key, Option, find_keys, with_distinct_names
from mecjax.surveys.raw_answers import columns_of
from mecjax.surveys.request import Request
from mecjax.surveys.selection import Condition, conditions, selected
from mecjax.tables.lists import as_lists, exploded
from mecjax.tables.source import Batch, Source


@dataclass(frozen=True)
class Columns:
    """What the options name, under the table's own names.

    Attributes:
        written_lists: The items in which a text such as "[1, 5]" is a list of answers, each with
            the non-answers that the user declares.
        keys: What the rows are counted by: `by`, and then `trend` and `between` if given.
        replicates: The survey's own replicate weights, if intervals are wanted.
    """

    items: list[str]
    written_lists: dict[str, str]
    keys: list[Key]
    conditions: list[Condition]
    weight: str | None
    count: str | None
    strata: str | None
    psu: str | None
    replicates: list[str]

    @property
    def by(self) -> list[str]:
        """The columns that the keys come from."""
        return list(dict.fromkeys(key.column for key in self.keys))

    @property
    def weights(self) -> list[str]:
        """The columns of the weight and the count, as far as there are any."""
        return [name for name in (self.weight, self.count) if name is not None]

    def for_counting(self, source: Source) -> list[str]:
        """Return the columns that a tally needs."""
        answers = [column for item in self.items for column in columns_of(source, item)]
        tested = [condition.column for condition in self.conditions]
        return list(dict.fromkeys([*answers, *self.weights, *self.by, *tested]))

    def kept_rows(self, source: Source, batch: Batch) -> Batch:
        """Return the rows that meet the conditions."""
        if not self.conditions:
            return batch
        return batch.rows(np.flatnonzero(selected(source, batch, self.conditions)))

    def kept_batches(self, source: Source) -> Iterator[Batch]:
        """Read the table from its start, without the rows that are left out."""
        for batch in source.batches(self.for_counting(source)):
            yield self.kept_rows(source, batch)

    def one_answer_a_row(self, source: Source, batch: Batch, item: str) -> Batch:
        """Return the batch, with a row for each answer if the item's cells are lists."""
        if item not in source.names.own:
            return batch
        declared = self.written_lists.get(item, "")
        lists = as_lists(batch.frame[item], in_text=item in self.written_lists, declared=declared)
        return batch if lists is None else exploded(batch, lists)


def find_columns(
    source: Source, request: Request, items: list[str], written_lists: dict[str, str]
) -> Columns:
    """Look up each column that an option names."""

    def find(name: str | None, option: str) -> str | None:
        return None if name is None else source.find(name, option)

    keys = _keys(source, request)
    weight = find(request.weight, "weight")
    count = find(request.count, "count")
    strata = find(request.strata, "strata")
    psu = find(request.psu, "psu")
    if source.weight is not None and weight is None and count != source.weight:
        source.warn(
            f"in SPSS, the weight {source.weight!r} is switched on, and these scores are "
            f"unweighted. To use it, add {argument('weight', source.weight)}."
        )

    replicates = source.find_all(request.replicate_weights, "replicate_weights")
    if weight in replicates:
        source.note(f"{weight!r} is the weight itself, and so none of the replicates.")
        replicates.remove(weight)
    if request.replicate_weights and len(replicates) < 2:
        raise source.error("`replicate_weights` needs two columns or more. Name them all.")
    if not request.bootstrap:
        replicates = []
    wanted = conditions(source, request.where)
    return Columns(items, written_lists, keys, wanted, weight, count, strata, psu, replicates)


def _keys(source: Source, request: Request) -> list[Key]:
    """Look up `by`, `trend` and `between`, of which no two may name the same."""
    keys = find_keys(source, request.by, "by")
    single_columns: dict[Option, str | None] = {"trend": request.trend, "between": request.between}
    for option, wanted in single_columns.items():
        if wanted is None:
            continue
        found = find_keys(source, [wanted], option)
        if len(found) != 1:
            raise source.error(f"`{option}` takes one column, and {wanted!r} names {len(found)}.")
        keys += found

    for one, other in combinations(keys, 2):
        if (one.column, one.period) != (other.column, other.period):
            continue
        if one.option == other.option:
            raise source.error(f"`by` names the column {one.column!r} twice. Name it once.")
        raise source.error(
            f"`{one.option}` and `{other.option}` both name {one.column!r}. Drop one."
        )
    missing = tuple(map(str, request.missing))
    return with_distinct_names([key._replace(missing=missing) for key in keys])
