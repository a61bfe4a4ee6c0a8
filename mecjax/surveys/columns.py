"""The columns that a survey reads, and a pass over the rows that it keeps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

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
        replicates: The survey's own replicate weights, if intervals are wanted.
    """

    items: list[str]
    written_lists: dict[str, str]
    by: list[str]
    conditions: list[Condition]
    weight: str | None
    count: str | None
    strata: str | None
    psu: str | None
    replicates: list[str]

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

    def find(name: str | None, argument: str) -> str | None:
        return None if name is None else source.find(name, argument)

    by = source.find_all(request.by, "by")
    weight = find(request.weight, "weight")
    count = find(request.count, "count")
    strata = find(request.strata, "strata")
    psu = find(request.psu, "psu")

    replicates = source.find_all(request.replicate_weights, "replicate_weights")
    if weight in replicates:
        source.note(f"{weight!r} is the weight itself, and so none of the replicates.")
        replicates.remove(weight)
    if request.replicate_weights and len(replicates) < 2:
        raise source.error("`replicate_weights` needs two columns or more. Name them all.")
    if not request.bootstrap:
        replicates = []
    wanted = conditions(source, request.where)
    return Columns(items, written_lists, by, wanted, weight, count, strata, psu, replicates)
