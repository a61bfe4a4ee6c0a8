"""The tipping point of one move, with checked input and in float64."""

from typing import NamedTuple

import numpy as np

from mecjax.backends.costs import SEVERAL_PASSES
from mecjax.backends.numpy import run
from mecjax.checks import check_exponent
from mecjax.notes import argument
from mecjax.scoring.arrays import checked_masses, checked_positions
from mecjax.solvers.data import Data
from mecjax.solvers.tipping import Transfer, critical_part, transfer
from mecjax.traceable.plan import Pass, known_of, plan_for, run_pass

# An origin matches a position to three decimals of the scale's span, as a user would type ⅓.
_MATCH_TOLERANCE = 5e-4

_POINTS_OF_A_CURVE = 601


class Move(NamedTuple):
    """Mass that may move from the group at `origin` to `target`."""

    masses: np.ndarray
    positions: np.ndarray
    origin: float
    target: float
    alpha: float
    beta: float

    @property
    def movable_mass(self) -> float:
        """The mass at the origin."""
        return np.where(self.positions == self.origin, self.masses, 0).sum()

    def critical_mass(self) -> float:
        """Return the tipping point, or NaN if there is none."""
        move = self._transfer(unit=self.masses.max())
        part = run(critical_part, (self._pass_for(move.staying).method,), move, work=SEVERAL_PASSES)
        return part.item() * self.movable_mass if part.item() < np.inf else np.nan

    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mass moved and the change in MEC, from none of the group to all of it."""
        parts = np.linspace(0, 1, _POINTS_OF_A_CURVE)
        batch = self._transfer(unit=1).after(parts[:, None])
        results = run_pass(run, self._pass_for(batch), ("value",), batch)
        values = results["value"][:, 0]
        return parts * self.movable_mass, values - values[0]

    def _pass_for(self, batch: Data[np.ndarray]) -> Pass:
        known = known_of("any", batch.alpha, batch.beta, float)
        (step,) = plan_for(known, ("value",), batch).passes
        return step

    def _transfer(self, unit: float) -> Transfer[np.ndarray]:
        batch = Data(*np.atleast_2d(self.masses / unit, self.positions, self.alpha, self.beta))
        return transfer(np, batch, np.atleast_2d(self.origin), np.atleast_2d(self.target))


def checked_move(
    masses: object, positions: object, origin: float, target: float, alpha: float, beta: float
) -> Move:
    """Check a move, and find the group that its origin means."""
    check_exponent(alpha, "alpha")
    check_exponent(beta, "beta")
    mass_array = checked_masses(masses).astype(float)
    places = checked_positions(positions, len(mass_array))

    nearest = places[np.abs(places - origin).argmin()]
    is_a_match = abs(nearest - origin) <= _MATCH_TOLERANCE * np.ptp(places)
    if not is_a_match or not mass_array[places == nearest].any():
        occupied = [f"{position:g}" for position in np.unique(places[mass_array > 0])]
        raise ValueError(
            f"{argument('from', origin)} is no group's position. "
            f"There is mass at {', '.join(occupied) or 'no position'}."
        )
    if not np.isfinite(target):
        raise ValueError(f"`to` must be a finite position, got {target}")
    return Move(mass_array, places, nearest, target, alpha, beta)
