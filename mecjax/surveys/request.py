"""The options of a survey, checked against each other."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields

from mecjax.checks import listed
from mecjax.defaults import JOINT_RADIUS
from mecjax.devices.engine import Engine
from mecjax.intervals.bootstrap import Bootstrap, bootstrap_for
from mecjax.measures.table import SHARES_BETWEEN, names_in
from mecjax.notes import note
from mecjax.scoring.on_scales import for_a_table
from mecjax.scoring.ranking import Ranking
from mecjax.scoring.scorer import Scorer
from mecjax.surveys.scales import BINS_NEED_A_RANGE, Declared
from mecjax.surveys.selection import Where


@dataclass(frozen=True)
class Request:
    """The options of `mecjax.survey`.

    Attributes:
        leading_share: The share between groups that `top` ranks by, in place of the first measure.
    """

    items: list[str]
    scale: Declared | None
    bins: int | None
    missing: Sequence[object]
    by: list[str]
    weight: str | None
    strata: str | None
    psu: str | None
    baseline: object
    scorer: Scorer
    bootstrap: Bootstrap | None
    where: Where
    count: str | None
    replicate_weights: list[str]
    variance_factor: float | None
    joint: bool
    codebook: object
    ranking: Ranking
    pool: bool
    between: str | None
    trend: str | None
    keep_bins: bool
    leading_share: str | None = None

    @property
    def has_radius(self) -> bool:
        """Say whether people identify with their neighbours, so that answers need no bins."""
        return bool(self.scorer.parameters["radius"].all())

    @property
    def needs_respondents(self) -> bool:
        """Say whether counts by group and answer are not enough."""
        has_a_design = self.weight or self.strata or self.psu or self.replicate_weights
        return self.joint or bool(self.bootstrap and has_a_design)

    def __post_init__(self) -> None:
        if self.scale is None and self.bins is not None:
            raise ValueError(BINS_NEED_A_RANGE)
        if self.codebook is not None and self.scale is not None:
            raise ValueError("`codebook` gives each item its scale. Drop `scale`.")
        for_one_item = {
            "prior": self.ranking.prior,
            "shrink": self.ranking.shrink,
            "between": self.between is not None,
            "keep_bins": self.keep_bins,
        }
        for name, is_given in for_one_item.items():
            if self.joint and is_given:
                raise ValueError(
                    f"`{name}` works on one item's answers, and `joint` has several. Drop one."
                )
        if self.trend is not None and self.baseline is not None:
            raise ValueError("`trend` gives slopes, and `baseline` compares scores. Drop one.")
        if self.joint and self.pool:
            raise ValueError("`pool` takes the items for one question, and `joint` not. Drop one.")
        if self.joint:
            self._check_joint_measures()
        self._check_design()
        if self.bootstrap and self.bootstrap.resampling == "poisson" and self.needs_respondents:
            raise ValueError(
                "`resampling='poisson'` draws the plain counts of one item, so it does not go with "
                "`weight`, `strata`, `psu`, `replicate_weights` or `joint`. Drop `resampling`."
            )

    def _check_joint_measures(self) -> None:
        named = self.scorer.named
        on_a_line = [name for name, measure, _ in named if not measure.from_mec or measure.ranked]
        if on_a_line:
            raise ValueError(
                f"{', '.join(on_a_line)} needs answers on a line, and `joint` has several "
                "dimensions. Use mec, mec_normalized or consensus."
            )

    def _check_design(self) -> None:
        factor = self.variance_factor
        if bool(self.replicate_weights) != (factor is not None):
            raise ValueError(
                "`replicate_weights` and `variance_factor` go together. The survey's documentation "
                "gives the factor: for R replicates it is often 1/R, 4/R or (R - 1)/R."
            )
        if factor is not None and not 0 < factor < math.inf:
            raise ValueError(f"`variance_factor` must be a finite number above 0, got {factor:g}")

        has_units = self.strata or self.psu
        if self.replicate_weights and has_units:
            raise ValueError(
                "`replicate_weights` hold the design already. Drop `strata` and `psu`."
            )
        if (has_units or self.replicate_weights) and not self.bootstrap:
            given = "`strata` and `psu`" if has_units else "`replicate_weights`"
            note(f"{given} affect only intervals; add `ci=0.95` to get them.")


def request_from(
    *,
    items: object,
    by: object,
    missing: object,
    replicate_weights: object,
    measures: str | Iterable[str] | None,
    alpha: float,
    beta: float,
    radius: float | None,
    device: str | None,
    ci: float | None,
    replicates: int,
    seed: int,
    resampling: str,
    prior: float,
    min_n: int,
    top: int | None,
    shrink: bool,
    **others: object,
) -> Request:
    """Put the arguments of the function or of the command together.

    Of the `others`, those that are fields of a request go in as they are.
    """
    as_given = {each.name: others[each.name] for each in fields(Request) if each.name in others}
    measures, leading_share = _without_shares(measures, others["between"] is not None)
    if radius is None:
        radius = JOINT_RADIUS if others["joint"] else 0.0
    scorer = Scorer("mec", alpha, beta, engine=Engine(device), radius=radius)
    return Request(
        items=list(map(str, listed(items))),
        by=list(map(str, listed(by))),
        missing=listed(missing),
        replicate_weights=list(map(str, listed(replicate_weights))),
        scorer=for_a_table(scorer, measures),
        bootstrap=bootstrap_for(ci, replicates, seed, resampling),
        ranking=Ranking(prior, min_n, top, shrink),
        leading_share=leading_share,
        **as_given,  # type: ignore[arg-type]
    )


def _without_shares(
    measures: str | Iterable[str] | None, has_groups: bool
) -> tuple[list[str] | None, str | None]:
    """Return the measures but for the shares between groups, and the share that is named first."""
    if measures is None:
        return None, None
    names = names_in(measures)
    shares = [name for name in names if name in SHARES_BETWEEN]
    if not shares:
        return names, None
    if not has_groups:
        raise ValueError(f"{shares[0]} needs the groups that it lies between. Add `between`.")
    others = [name for name in names if name not in shares]
    return others or ["mec"], names[0] if names[0] in shares else None
