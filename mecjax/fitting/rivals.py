"""Rival measures on a study's histograms.

A rival that the user names meets MEC on equal terms: it is fitted by the same loss, and both are
judged on histograms that neither fit saw.
"""

import math
from typing import NamedTuple

import numpy as np

from mecjax.devices.engine import Engine
from mecjax.fitting.bootstrap import lead_interval
from mecjax.fitting.descent import Search, newton_for
from mecjax.fitting.gradient import Fit
from mecjax.fitting.leave_out import count_folds, unseen_signs
from mecjax.fitting.models import model_of
from mecjax.fitting.objective import Loss, objective_of, with_fixed_scores
from mecjax.fitting.study import Study
from mecjax.intervals.ends import Bootstrap
from mecjax.measures.table import MEASURES, Named
from mecjax.notes import counted, note
from mecjax.scoring.gaps import Scored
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


def _power_cell(power: float | None) -> Row:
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
    fitted_alpha, _, own = best.path[0, -1].tolist()
    power = math.exp(own) if loss.curve == "power" else None
    if not is_fitted:  # a power keeps the order
        return _Rival(alpha, power, best.scores[0], study.pairs.signs(scores))
    signs = unseen_signs(study, search.with_starts_that_differ(runs))
    return _Rival(fitted_alpha, power, best.scores[0], signs)


def _cells_of_a_rival(study: Study, fitted: Fit, named: Named, rival: _Rival, seed: int) -> Row:
    """Work out MEC's lead over the rival, and say what it shows."""
    assert fitted._unseen_signs is not None
    leave_out_tau = study.pairs.tau(rival.unseen_signs)
    lead = study.pairs.tau(fitted._unseen_signs) - leave_out_tau
    plan = Bootstrap(replicates=_REPLICATES_OF_A_LEAD, seed=seed)
    low, high = lead_interval(study, fitted._unseen_signs, rival.unseen_signs, plan).tolist()

    if high < 0:
        note(f"{named.name} orders unseen histograms better than the fitted MEC does.")
    elif not low > 0:
        note(f"A lead of the fitted MEC over {named.name} is not established.")
    return {
        "alpha": rival.alpha,
        "beta": named.values.get("beta"),
        **_power_cell(rival.power),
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


def _scales(study: Study) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """Return each histogram's count of bins, and the positions for each such count."""
    positions = np.broadcast_to(study.positions, study.shares.shape)
    lengths = np.count_nonzero(positions >= 0, axis=1)  # a bin at -1 only fills a row up
    distinct_lengths, first_rows = np.unique(lengths, return_index=True)
    pairs = zip(distinct_lengths, first_rows, strict=True)
    return lengths, {length: positions[row, :length] for length, row in pairs}


def _rivals_defined_for(study: Study) -> list[str]:
    _, scales = _scales(study)
    bins = [len(np.unique(scale)) for scale in scales.values()]
    return [name for name in _RIVALS if all(map(MEASURES[name].defined_for, bins))]


def _scores(study: Study, names: list[str], engine: Engine) -> dict[str, np.ndarray]:
    lengths, scales = _scales(study)

    def score(scorer: Scorer, masses: np.ndarray) -> Scored:
        return scorer(masses, scales[masses.shape[1]])

    return Scorer(names, engine=engine).ragged(study.shares, lengths, score).scores
