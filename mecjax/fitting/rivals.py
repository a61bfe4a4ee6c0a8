"""Rival measures on a study's histograms.

A rival that the user names meets MEC on equal terms: it is fitted by the same loss, and both are
judged on histograms that neither fit saw.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from mecjax.defaults import ALPHA, BETA
from mecjax.devices.engine import Engine
from mecjax.fitting.bootstrap import Resampling, lead_interval
from mecjax.fitting.descent import Search, newton_for
from mecjax.fitting.gradient import Fit, FitOptions, fit_study, line_through
from mecjax.fitting.leave_out import count_folds, unseen_signs
from mecjax.fitting.models import model_of
from mecjax.fitting.objective import LOSSES, Loss, LossName, objective_of, with_fixed_scores
from mecjax.fitting.study import Study
from mecjax.intervals.bootstrap import Bootstrap
from mecjax.measures.table import MEASURES, Named
from mecjax.notes import counted, note
from mecjax.scoring.ragged import by_length
from mecjax.scoring.scorer import Scorer

_RIVALS = (
    *("esteban_ray", "emd", "tastle_wierman", "bipol", "reynal_querol"),
    *("koudenburg", "leik", "blair_lacy", "van_der_eijk"),
)

# A rival's parameter starts at these parts of its range.
_STARTS = np.array([0.15, 0.5, 0.85])

# These replicates need no fit, so there can be many.
_REPLICATES_OF_A_LEAD = 2000

Row = dict[str, object]


class _Rival(NamedTuple):
    """A rival after its fit. `unseen_signs` orders each pair by a fit that did not see it."""

    alpha: float | None
    power: float | None
    scores: np.ndarray
    unseen_signs: np.ndarray


def fit_with_rivals(
    study: Study, loss: LossName, rivals: list[Named], options: FitOptions, engine: Engine
) -> Fit:
    """Fit MEC, and each of the rivals by the same loss."""
    if not rivals:
        return fit_study(study, loss, options, engine)
    scores = scores_of(study, [named.name for named in rivals], engine)
    for named in rivals:
        _check_is_defined(named.name, scores[named.name])
    fitted = fit_study(study, loss, options._replace(leaves_out=True), engine)

    rows = []
    explained = {"MEC": fitted.r_squared}
    leads = Resampling(
        Bootstrap(replicates=_REPLICATES_OF_A_LEAD, seed=options.seed), options.draw_raters
    )
    for named in rivals:
        rival = _fit_rival(study, LOSSES[loss], named, scores[named.name], engine)
        rows.append(_row_of(study, fitted, named, rival, leads))
        *_, explained[named.name] = line_through(study, rival.scores, rival.power)
    if LOSSES[loss].spent:
        shares = ", ".join(f"{name} {r_squared:.3f}" for name, r_squared in explained.items())
        note(f"R² on the histograms that the fits saw: {shares}.")
    return replace(fitted, rivals=best_first(rows))


def best_first(rows: list[Row]) -> list[Row]:
    """Sort rows by their τ."""
    return sorted(rows, key=lambda row: -cast("float", row["tau"]))


def power_cell(power: float | None) -> Row:
    """Return the cell that only the power loss has."""
    return {} if power is None else {"power": power}


def _fit_rival(
    study: Study, loss: Loss, named: Named, scores: np.ndarray, engine: Engine
) -> _Rival:
    """Fit the rival's parameter, unless its name gives it, and the power if the loss has one."""
    parameters = named.measure.parameters
    is_fitted = bool(parameters and parameters[0].fitted_within and not named.values)
    objective = objective_of(study, loss)
    if is_fitted:
        objective = objective._replace(model=model_of(named.measure))
    else:
        objective = with_fixed_scores(objective, np.maximum(scores, 0))

    alpha = named.values.get("alpha")
    if not is_fitted and loss.curve != "power":
        return _Rival(alpha, None, scores, study.pairs.signs(scores))

    model = objective.model
    starts = model.lowest + np.outer(_STARTS, np.subtract(model.highest, model.lowest))
    starts = np.unique(starts, axis=0)
    fits = 1 + (count_folds(study) if is_fitted else 0)
    search = Search(objective, newton_for(model), starts, engine, fits * len(starts))
    runs = search.runs(np.ones((1, len(scores))))
    best = search.winners(runs)
    fitted_alpha, _, log_power = best.path[0, -1].tolist()
    power = math.exp(log_power) if loss.curve == "power" else None
    if not is_fitted:  # a power keeps the order
        return _Rival(alpha, power, best.scores[0], study.pairs.signs(scores))
    signs = unseen_signs(study, search.with_starts_that_differ(runs))
    return _Rival(fitted_alpha, power, best.scores[0], signs)


def _row_of(study: Study, fitted: Fit, named: Named, rival: _Rival, resampling: Resampling) -> Row:
    """Work out MEC's lead over the rival, and say what it shows."""
    assert fitted._unseen_signs is not None
    leave_out_tau = study.pairs.tau(rival.unseen_signs)
    lead = study.pairs.tau(fitted._unseen_signs) - leave_out_tau
    low, high = lead_interval(study, fitted._unseen_signs, rival.unseen_signs, resampling).tolist()

    if high < 0:
        note(f"{named.name} orders unseen histograms better than the fitted MEC does.")
    elif not low > 0:
        note(f"A lead of the fitted MEC over {named.name} is not established.")
    exponents = {"alpha": ALPHA, "beta": BETA} if named.name == "mec" else {}
    return {
        "method": named.name,
        "alpha": exponents.get("alpha", rival.alpha),
        "beta": exponents.get("beta", named.values.get("beta")),
        **power_cell(rival.power),
        "tau": float(study.tau(rival.scores)[0]),
        "leave_out_tau": leave_out_tau,
        "lead": lead,
        "lead_low": low,
        "lead_high": high,
    }


def _check_is_defined(name: str, scores: np.ndarray) -> None:
    undefined = int(np.isnan(scores).sum())
    if undefined:
        raise ValueError(
            f"{name} has no value for {counted(undefined, 'histogram')}, so it cannot be fitted"
        )


def usual_rivals(study: Study) -> list[str]:
    """Name the usual rivals that are defined on the study's scales."""
    bins = {len(np.unique(row)) for _, scales in _scales(study) for row in np.atleast_2d(scales)}
    return [name for name in _RIVALS if all(map(MEASURES[name].defined_for, bins))]


def scores_of(study: Study, names: list[str], engine: Engine) -> dict[str, np.ndarray]:
    """Score each item by these measures, on the bins that it has."""
    scorer = Scorer(names, engine=engine)
    scores = {name: np.empty(len(study.shares)) for name in scorer.measures}
    for rows, positions in _scales(study):
        shares = study.shares[rows, : positions.shape[-1]]
        for name, values in scorer(shares, positions).scores.items():
            scores[name][rows] = values
    return scores


def _scales(study: Study) -> Iterator[tuple[np.ndarray | slice, np.ndarray]]:
    """Yield the items of each length with their positions, as one row if all of them share it."""
    all_positions = np.broadcast_to(study.positions, study.shares.shape)
    for length, rows in by_length(study.shares, study.lengths):
        positions = all_positions[rows, :length]
        yield rows, positions[0] if (positions == positions[0]).all() else positions
