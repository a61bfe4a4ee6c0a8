"""A survey's options as the command and the function take them, and the request that they make."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields

from mecjax.devices.engine import Engine
from mecjax.intervals.bootstrap import bootstrap_for
from mecjax.measures.table import SHARES_BETWEEN, names_in
from mecjax.scoring.on_scales import for_a_table
from mecjax.scoring.ranking import Ranking
from mecjax.scoring.scorer import Scorer
from mecjax.surveys.request import Request, radius_for
from mecjax.surveys.scales import Declared
from mecjax.surveys.selection import Where


@dataclass(frozen=True)
class Options:
    """The arguments of `mecjax.survey`, with each column given by its name."""

    items: object
    scale: Declared | None
    by: object
    weight: str | None
    bins: int | None
    missing: object
    strata: str | None
    psu: str | None
    ci: float | None
    baseline: object
    replicates: int
    seed: int
    measures: str | Iterable[str] | None
    alpha: float
    beta: float
    device: str | None
    where: Where
    count: str | None
    replicate_weights: object
    variance_factor: float | None
    radius: float | None
    joint: bool
    codebook: object
    prior: float
    min_n: int
    top: int | None
    resampling: str
    pool: bool
    between: str | None
    trend: str | None
    shrink: bool
    keep_bins: bool


def request_from(arguments: Mapping[str, object]) -> Request:
    """Check the `Options` among a caller's arguments, and put them together."""
    values = {field.name: arguments[field.name] for field in fields(Options)}
    given = Options(**values)  # type: ignore[arg-type]
    measures, leading_share = _without_shares(given.measures, given.between)
    radius = radius_for(given.radius, given.joint)
    scorer = Scorer("mec", given.alpha, given.beta, engine=Engine(given.device), radius=radius)
    return Request(
        items=_names(given.items),
        scale=given.scale,
        bins=given.bins,
        missing=listed(given.missing),
        by=_names(given.by),
        weight=given.weight,
        strata=given.strata,
        psu=given.psu,
        baseline=given.baseline,
        scorer=for_a_table(scorer, measures),
        bootstrap=bootstrap_for(given.ci, given.replicates, given.seed, given.resampling),
        where=given.where,
        count=given.count,
        replicate_weights=_names(given.replicate_weights),
        variance_factor=given.variance_factor,
        joint=given.joint,
        codebook=given.codebook,
        ranking=Ranking(given.prior, given.min_n, given.top, given.shrink),
        pool=given.pool,
        between=given.between,
        trend=given.trend,
        keep_bins=given.keep_bins,
        leading_share=leading_share,
    )


def _without_shares(
    measures: str | Iterable[str] | None, between: str | None
) -> tuple[list[str] | None, str | None]:
    """Return the measures but for the shares between groups, and the share that is named first."""
    if measures is None:
        return None, None
    names = names_in(measures)
    shares = [name for name in names if name in SHARES_BETWEEN]
    if not shares:
        return names, None
    if between is None:
        raise ValueError(f"{shares[0]} needs the groups that it lies between. Add `between`.")
    others = [name for name in names if name not in shares]
    return others or ["mec"], names[0] if names[0] in shares else None


def _names(values: object) -> list[str]:
    return [str(name) for name in listed(values)]


def listed(values: object) -> list[object]:
    """Take one value as a list of one, and None as an empty list."""
    if values is None:
        return []
    if isinstance(values, Iterable) and not isinstance(values, str):
        return list(values)
    return [values]
