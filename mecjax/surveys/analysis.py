"""From a table of respondents to a table of scores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mecjax.scoring.bootstrap import Bootstrap
from mecjax.scoring.scale import score_on_scale, with_intervals
from mecjax.scoring.score import Scorer
from mecjax.surveys import intervals
from mecjax.surveys.design import Sampling, sampling
from mecjax.surveys.groups import Groups, find_baseline, find_groups, ranks_of
from mecjax.surveys.items import read_item
from mecjax.surveys.scales import Missing, declared
from mecjax.surveys.tallies import Tally, read_weights, tally
from mecjax.tables.source import Source


@dataclass(frozen=True)
class Request:
    """The options of `mecjax.survey`."""

    items: list[str]
    scale: Any
    bins: int | None
    missing: Sequence[Any]
    by: list[str]
    weight: str | None
    strata: str | None
    psu: str | None
    baseline: Any
    scorer: Scorer
    bootstrap: Bootstrap | None


class Analysis(NamedTuple):
    """The table has one row per item and group, item by item."""

    table: pl.DataFrame
    groups: Groups
    tallies: list[Tally]


def analyse(source: Source, request: Request) -> Analysis:
    """Tally each item by group, and score the histograms."""
    if request.scale is None and request.bins is not None:
        raise ValueError("--bins cuts a range into bins, so it needs a scale such as --scale -1..1")
    scale = None if request.scale is None else declared(request.scale, request.bins)
    names, by = source.find_all(request.items, "--items"), source.find_all(request.by, "--by")
    if not names:
        raise ValueError("no item was named. Name the columns of answers with --items.")
    given = {"--weight": request.weight, "--strata": request.strata, "--psu": request.psu}
    weight, strata, psu = (None if v is None else source.find(v, k) for k, v in given.items())
    needed = [*names, *by, *(name for name in (weight, strata, psu) if name is not None)]
    batch = source.read(list(dict.fromkeys(needed)))
    if batch.frame.is_empty():
        raise source.error("there are no respondents below the header. Check the file.")

    groups = find_groups(source, batch, by)
    baseline = (
        None if request.baseline is None else find_baseline(source, batch, groups, request.baseline)
    )
    design = None
    if request.bootstrap:
        intervals.check_size(len(groups.first_rows), request.bootstrap)
        if any(value is not None for value in given.values()):
            ranks = [
                None if name is None else ranks_of(source, batch.frame[name])
                for name in (strata, psu)
            ]
            design = sampling(ranks[0], ranks[1], groups.of_row)
    items = [read_item(source, batch, name, scale, Missing(request.missing)) for name in names]
    weights = (
        np.ones(len(batch.frame)) if weight is None else read_weights(source, batch, weight, items)
    )
    tallies = [tally(item, groups, weights) for item in items]

    parts = [_scores(one, design, baseline, request) for one in tallies]
    if taken := set(by) & set(parts[0].columns):
        raise source.error(
            f"the --by column {taken.pop()!r} has the name of a result column. Rename it."
        )
    table = pl.concat(pl.DataFrame([*groups.labels, *part]) for part in parts)
    return Analysis(table, groups, tallies)


def _scores(
    one: Tally, design: Sampling | None, baseline: int | None, request: Request
) -> pl.DataFrame:
    plan, compared = request.bootstrap, with_intervals(request.scorer.measures)
    columns = score_on_scale(request.scorer, one.masses, one.item.scale.positions).scores
    if plan:
        drawn = intervals.replicate_scores(
            one, design, replace(request.scorer, measures=compared), plan
        )
    for name in compared:
        if plan:
            columns[f"{name}_low"], columns[f"{name}_high"] = plan.interval(drawn[name])
        if baseline is not None:
            columns[f"{name}_diff"] = columns[name] - columns[name][baseline]
        if plan and baseline is not None:
            differences = drawn[name] - drawn[name][:, [baseline]]
            columns[f"{name}_diff_low"], columns[f"{name}_diff_high"] = plan.interval(differences)
    counts = {"item": [one.item.name] * len(one.n), "n": one.n, "n_missing": one.n_missing}
    return pl.DataFrame(counts | columns, nan_to_null=True)
