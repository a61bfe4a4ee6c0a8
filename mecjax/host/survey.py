"""`mecjax.survey` and `mecjax.codebook`: a data frame or a file in, a data frame out."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Protocol, Union

import numpy as np
import polars as pl

from mecjax.checks import listed
from mecjax.defaults import ALPHA, BETA, REPLICATES
from mecjax.scoring.alignment import in_order_of
from mecjax.scoring.host_only import on_the_host
from mecjax.surveys.analysis import Analysis, analyse
from mecjax.surveys.codebook import make_codebook
from mecjax.surveys.request import request_from
from mecjax.surveys.scales import Declared
from mecjax.tables.frames import from_arrow, is_pandas, open_frame, to_pandas, with_column
from mecjax.tables.read import open_table
from mecjax.tables.read_options import ReadOptions
from mecjax.tables.shielding import with_own_names
from mecjax.tables.source import Source, unused_name

if TYPE_CHECKING:
    import pandas as pd


class ArrowStream(Protocol):
    """A frame of any library that offers Arrow's stream interface."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


Frame = Union[pl.DataFrame, "pd.DataFrame"]
Table = Union[Frame, pl.LazyFrame, str, "PathLike[str]", ArrowStream]

# A column's name, or its values: one for each row of a frame.
Column = Union[str, np.ndarray, pl.Series, "pd.Series"]


@on_the_host("mecjax.polarization with bins and radius=0")
def survey(
    table: Table,
    items: str | Sequence[str] = (),
    *,
    scale: Declared | None = None,
    by: Column | Sequence[Column] = (),
    weight: Column | None = None,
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
    between: Column | None = None,
    trend: Column | None = None,
    shrink: bool = False,
    keep_bins: bool = False,
) -> Frame:
    """Score survey items by group. The result is the table of the command `mecjax survey`.

    Args:
        table: A frame with one row per respondent, or the path of a file. The frame may be of
            pandas, of Polars, or of any library that offers Arrow's stream interface.
        items: The columns of answers. "a1..a9" is a run of columns, and "a*" a pattern. With a
            codebook, the default is every item that has a scale there.
        scale: "1..5", "0.5..5:0.5", "Low|Middle|High", the answers in order, or a dict from each
            answer to its number. A dict of codes and their labels means its keys. With `bins`,
            "-1..1" or (-1, 1). By default, it comes from value labels or an ordered categorical.
        by: The columns that form groups. "when:month" groups dates by year, quarter, month, week
            or day. A Series or an array with a value for each row may stand for a column.
        weight: The column of weights, or such a Series or array.
        bins: Cut a continuous scale into this many bins of equal width.
        missing: Further values that count as no answer, or ranges such as "-9..-1". They are
            left out of `between` and `trend` too.
        strata: The column of strata, for intervals.
        psu: The column of primary sampling units, for intervals.
        ci: The level of bootstrap intervals, such as 0.95.
        baseline: A group's label, or a tuple with one per `by` column. Adds each group's
            difference from it. "year=1974" compares within each combination of the other columns.
        replicates: For the bootstrap.
        seed: For the bootstrap.
        measures: As in `score`. Each gets an interval. By default they are "mec",
            "mec_normalized" and "consensus", and only the first gets one. With `between`, name
            "variance_between" or "mec_between" first to have `top` rank by it.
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
            together. `n` and the intervals stay the sample's. For a ranking, `shrink` is better.
        min_n: Leave out the rows of fewer people.
        top: Keep only this many rows: the highest by the first measure, in falling order.
        resampling: How the bootstrap draws. "poisson" is much faster on many groups, and needs
            plain counts: no weights, no design and not `joint`.
        pool: The items are one question, as with a column for each rater. Their answers count
            together, and `n` counts answers.
        between: A column whose groups are scored together. Adds `mec_between` and
            `variance_between`: the parts of each that lie between those groups. It may be a
            Series or an array, as for `by`.
        trend: A column of numbers or times, or its values. Gives a row for each item and `by`
            group, with each score's change per unit of that column, or per year.
        shrink: Give each group the posterior mean of its score, under a prior that is fitted to
            all groups of that item. `n` and the intervals stay the sample's.
        keep_bins: Add each point's count, or the sum of its weights, as `bin_1` and so on.

    Returns:
        A pandas frame for a pandas frame, and else a Polars frame.

    >>> import polars as pl
    >>> answers = pl.DataFrame({"trust": ["1", "5 - Fully", "Don't know"]})
    >>> survey(answers, "trust", scale="1..5").select("n", "n_missing", "consensus").row(0)
    (2, 1, 3.0)
    """
    arguments = dict(locals())
    given = _WithValues(from_arrow(table))
    arguments["by"] = given.names_of_groups(by)
    for option, default_name in {"weight": "weight", "between": "between", "trend": "time"}.items():
        if arguments[option] is not None:
            arguments[option] = given.name_of(arguments[option], default_name)
    request = request_from(**arguments)
    if isinstance(table, str | PathLike):
        with open_table(Path(table), ReadOptions()) as source:
            return with_own_names(analyse(source, request).table)
    source = open_frame(given.table)
    analysis = analyse(source, request)
    result = with_own_names(analysis.table)
    names = [given.shown_name(name, result.columns) for name in result.columns]
    result.columns = names
    if is_pandas(given.table):
        return _as_pandas(result, analysis, source, given.table)
    return result


class _WithValues:
    """A table, which gains a column for each argument that is given as values."""

    def __init__(self, table: object) -> None:
        self.table = table
        self._wished_names: dict[str, str] = {}

    def names_of_groups(self, by: object) -> list[str]:
        """Return a column's name for each of `by`. An array of names stays a list of names."""
        columns = [by] if _has_values(by) and not self._names_columns(by) else listed(by)
        return [self.name_of(column, "group") for column in columns]

    def _names_columns(self, values: object) -> bool:
        if isinstance(self.table, str | PathLike):
            return True
        columns = open_frame(self.table).names
        entries = listed(values)
        are_columns = all(
            columns.matches(str(each)) or columns.several(str(each)) for each in entries
        )
        return are_columns and len(set(entries)) == len(entries)

    def name_of(self, column: object, default_name: str) -> str:
        """Return a name as it is. Add values to the table, and return the name that they got."""
        if not _has_values(column):
            return str(column)
        if isinstance(self.table, str | PathLike):
            raise ValueError("a Series or an array goes with a frame. For a file, name its column.")
        own_name = getattr(column, "name", None)
        wished = default_name if own_name in (None, "") else str(own_name)
        name = unused_name(wished, open_frame(self.table).columns)
        self.table = with_column(self.table, name, in_order_of(self.table, column, wished, "table"))
        self._wished_names[name] = wished
        return name

    def shown_name(self, name: str, taken: list[str]) -> str:
        """Give such a column its own name again, unless the result has another of that name."""
        wished = self._wished_names.get(name, name)
        return (
            name
            if wished in taken or list(self._wished_names.values()).count(wished) > 1
            else wished
        )


def _has_values(column: object) -> bool:
    """Tell an array, a Series or a Categorical from a name and from a list of names."""
    return len(getattr(column, "shape", ())) > 0


def _as_pandas(
    scores: pl.DataFrame, analysis: Analysis, source: Source, table: "pd.DataFrame"
) -> "pd.DataFrame":
    """Convert the result. The groups' labels come from the user's own frame, types and all."""
    result = to_pandas(scores)
    keys = analysis.groups.keys
    if not analysis.groups.labels.width:
        return result

    group_of_input = analysis.groups.of_rows(source, source.read([key.column for key in keys]))
    groups, first_rows = np.unique(group_of_input, return_index=True)
    rows = first_rows[np.searchsorted(groups, analysis.group_of_row)]
    for own_name, key in zip(
        list(result.columns)[: analysis.groups.labels.width], keys, strict=False
    ):
        if key.period is None:
            labels = table.iloc[rows, source.columns.index(key.column)]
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
