"""`mecjax.survey` and `mecjax.codebook`: a data frame or a file in, a data frame out."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Union

import numpy as np
import polars as pl

from mecjax.defaults import ALPHA, BETA, REPLICATES
from mecjax.intervals.bootstrap import bootstrap_for
from mecjax.scoring.engines import on_the_host
from mecjax.scoring.on_scales import for_a_table
from mecjax.scoring.ranking import Ranking
from mecjax.scoring.scorer import Scorer
from mecjax.surveys.analysis import Analysis, analyse
from mecjax.surveys.codebook import make_codebook
from mecjax.surveys.request import Request, radius_for
from mecjax.tables.frames import is_pandas, open_frame, to_pandas
from mecjax.tables.read import open_table
from mecjax.tables.shielding import with_own_names
from mecjax.tables.source import ReadOptions, Source

if TYPE_CHECKING:
    import pandas as pd

Frame = Union[pl.DataFrame, "pd.DataFrame"]
Table = Union[Frame, pl.LazyFrame, str, "PathLike[str]"]


@on_the_host("mecjax.polarization with bins and radius=0")
def survey(
    table: Table,
    items: str | Sequence[str] = (),
    *,
    scale: str | Sequence[object] | None = None,
    by: str | Sequence[str] = (),
    weight: str | None = None,
    bins: int | None = None,
    missing: object = (),
    strata: str | None = None,
    psu: str | None = None,
    ci: float | None = None,
    baseline: object = None,
    replicates: int = REPLICATES,
    seed: int = 0,
    measures: str | Iterable[str] | None = None,
    alpha: float = ALPHA,
    beta: float = BETA,
    device: Literal["cpu", "gpu"] | None = None,
    where: Mapping[str, object] | str | Sequence[str] | None = None,
    count: str | None = None,
    replicate_weights: str | Sequence[str] = (),
    variance_factor: float | None = None,
    radius: float | None = None,
    joint: bool = False,
    codebook: Table | None = None,
    prior: float = 0,
    min_n: int = 0,
    top: int | None = None,
    resampling: Literal["multinomial", "poisson"] = "multinomial",
    pool: bool = False,
) -> Frame:
    """Score survey items by group. The result is the table of the command `mecjax survey`.

    Args:
        table: A pandas or Polars frame with one row per respondent, or the path of a file.
        items: The columns of answers. "a1..a9" is a run of columns, and "a*" a pattern. With a
            codebook, the default is every item that has a scale there.
        scale: "1..5", "Low|Middle|High", or the answers in order. With `bins`, "-1..1" or
            (-1, 1). By default, it comes from value labels or an ordered categorical.
        by: The columns that form groups.
        weight: The column of weights.
        bins: Cut a continuous scale into this many bins of equal width.
        missing: Further values that count as no answer, or ranges such as "-9..-1".
        strata: The column of strata, for intervals.
        psu: The column of primary sampling units, for intervals.
        ci: The level of bootstrap intervals, such as 0.95.
        baseline: A group's label, or a tuple with one per `by` column. Adds each group's
            difference from it.
        replicates: For the bootstrap.
        seed: For the bootstrap.
        measures: As in `score`. Each gets an interval. By default they are "mec",
            "mec_normalized" and "consensus", and only the first gets one.
        alpha: As in `score`.
        beta: As in `score`.
        device: As in `score`.
        where: The rows to keep, as {column: a value or several}, or as "column=a,b".
        count: The column that says how many people each row stands for.
        replicate_weights: The survey's own replicate weights, in place of the bootstrap.
        variance_factor: For those, the C of the variance C · Σ (replicate - estimate)².
        radius: As in `mec`, as a part of the scale's length. By default 0, or ½ if `joint`.
        joint: Give one score for all the items, with each item as a dimension.
        codebook: Each item's scale and non-answers: a frame from `codebook`, or a file of one.
        prior: Add to each histogram this many people, who answer the item as all groups do
            together. `n` and the intervals stay the sample's.
        min_n: Leave out the rows of fewer people.
        top: Keep only this many rows: the highest by the first measure, in falling order.
        resampling: How the bootstrap draws. "poisson" is much faster on many groups, and needs
            plain counts: no weights, no design and not `joint`.
        pool: The items are one question, as with a column for each rater. Their answers count
            together, and `n` counts answers.

    Returns:
        A pandas frame for a pandas frame, and else a Polars frame.

    >>> import polars as pl
    >>> answers = pl.DataFrame({"trust": ["1", "5 - Fully", "Don't know"]})
    >>> survey(answers, "trust", scale="1..5").select("n", "n_missing", "consensus").row(0)
    (2, 1, 3.0)
    """
    scorer = Scorer("mec", alpha, beta, device=device, radius=radius_for(radius, joint))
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
        scorer=for_a_table(scorer, measures),
        bootstrap=bootstrap_for(ci, replicates, seed, resampling),
        where=where,
        count=count,
        replicate_weights=[str(name) for name in _listed(replicate_weights)],
        variance_factor=variance_factor,
        joint=joint,
        codebook=codebook,
        ranking=Ranking(prior, min_n, top),
        pool=pool,
    )
    if isinstance(table, str | PathLike):
        with open_table(Path(table), ReadOptions()) as source:
            return with_own_names(analyse(source, request).table)
    source = open_frame(table)
    analysis = analyse(source, request)
    if is_pandas(table):
        return _as_pandas(analysis, source, table)
    return with_own_names(analysis.table)


def _as_pandas(analysis: Analysis, source: Source, table: "pd.DataFrame") -> "pd.DataFrame":
    """Convert the result. The groups' labels come from the user's own frame, types and all."""
    result = to_pandas(with_own_names(analysis.table))
    by = analysis.groups.labels.columns
    if not by:
        return result
    group_of_input = analysis.groups.of_rows(source, source.read(by))
    groups, first_rows = np.unique(group_of_input, return_index=True)
    rows = first_rows[np.searchsorted(groups, analysis.group_of_row)]
    for own_name, input_name in zip(list(result.columns), by, strict=False):
        labels = table.iloc[rows, source.columns.index(input_name)]
        result[own_name] = labels.reset_index(drop=True)
    return result


def codebook(table_or_path: Table) -> Frame:
    """Propose a scale for each column of a survey, to be reviewed and passed to `survey`.

    Args:
        table_or_path: A pandas or Polars frame, or the path of a file. Only a path keeps the
            value labels of SPSS, Stata and SAS.

    Returns:
        A row for each column, with `item`, `question`, `scale`, `missing`, `status` and `reason`.
        It is a pandas frame for a pandas frame, and else a Polars frame.

    >>> import polars as pl
    >>> answers = pl.DataFrame({"q": ["Low"]}, {"q": pl.Enum(["Low", "High", "Refused"])})
    >>> codebook(answers).select("scale", "missing", "status").row(0)
    ('Low|High', 'Refused', 'sure')
    """
    if isinstance(table_or_path, str | PathLike):
        with open_table(Path(table_or_path), ReadOptions()) as source:
            return make_codebook(source)
    book = make_codebook(open_frame(table_or_path))
    return to_pandas(book) if is_pandas(table_or_path) else book


def _listed(values: object) -> list[object]:
    """Take one value as a list of one, and None as an empty list."""
    if values is None:
        return []
    if isinstance(values, Iterable) and not isinstance(values, str):
        return list(values)
    return [values]
