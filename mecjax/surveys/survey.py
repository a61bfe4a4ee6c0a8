"""`mecjax.survey`: a data frame in, the same kind out."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np

from mecjax.defaults import ALPHA, BETA, REPLICATES, TABLE_MEASURES
from mecjax.scoring.bootstrap import Bootstrap
from mecjax.scoring.score import Scorer
from mecjax.surveys.analysis import Request, analyse
from mecjax.tables.frames import is_pandas, open_frame, to_pandas


def survey(
    table: Any,
    items: str | Sequence[str],
    *,
    scale: str | Sequence[Any] | None = None,
    by: str | Sequence[str] = (),
    weight: str | None = None,
    bins: int | None = None,
    missing: Any = (),
    strata: str | None = None,
    psu: str | None = None,
    ci: float | None = None,
    baseline: Any = None,
    replicates: int = REPLICATES,
    seed: int = 0,
    measures: str | Iterable[str] = TABLE_MEASURES,
    alpha: float = ALPHA,
    beta: float = BETA,
    device: Literal["cpu", "gpu"] | None = None,
) -> Any:
    """Score survey items by group. The result is the table of the command `mecjax survey`.

    Args:
        table: A pandas or Polars frame with one row per respondent.
        items: The columns of answers.
        scale: "1..5", "Low|Middle|High", or the answers in order. With `bins`, "-1..1" or
            (-1, 1). It may be left out for an ordered categorical.
        by: The columns that form groups.
        weight: The column of weights.
        bins: Cut a continuous scale into this many bins of equal width.
        missing: Further values that count as no answer.
        strata: The column of strata, for intervals.
        psu: The column of primary sampling units, for intervals.
        ci: The level of bootstrap intervals, such as 0.95.
        baseline: A group's label, or a tuple with one per `by` column. Adds each group's
            difference from it.
        replicates: For the bootstrap.
        seed: For the bootstrap.
        measures: As in `score`.
        alpha: As in `score`.
        beta: As in `score`.
        device: As in `score`.

    >>> import polars as pl
    >>> answers = pl.DataFrame({"trust": ["1", "5 - Fully", "Don't know"]})
    >>> survey(answers, "trust", scale="1..5").select("n", "n_missing", "consensus").row(0)
    (2, 1, 3.0)
    """
    request = Request(
        items=[str(name) for name in _listed(items)],
        scale=scale,
        bins=bins,
        missing=_listed(missing),
        by=[str(name) for name in _listed(by)],
        weight=weight,
        strata=strata,
        psu=psu,
        baseline=baseline,
        scorer=Scorer(measures, alpha, beta, device=device),
        bootstrap=None if ci is None else Bootstrap(ci, replicates, seed),
    )
    wanted = [*request.items, *request.by, *filter(None, (weight, strata, psu))]
    result, groups, tallies = analyse(open_frame(table, wanted), request)
    if not is_pandas(table):
        return result
    return to_pandas(result, table, groups.labels.columns, np.tile(groups.first_rows, len(tallies)))


def _listed(values: Any) -> list[Any]:
    if values is None:
        return []
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )
