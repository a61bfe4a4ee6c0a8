"""The tipping point of one move, with checked input and in float64."""

from typing import NamedTuple

import numpy as np

from mecjax.backends.numpy import run
from mecjax.checks import check_exponent
from mecjax.scoring.arrays import checked_masses, checked_positions
from mecjax.solvers.optimum import solve
from mecjax.solvers.plan import Plan, plans_for
from mecjax.solvers.problem import Data
from mecjax.solvers.tipping import Transfer, critical_part, transfer


class Move(NamedTuple):
    """Mass that may move from the group at `origin` to `target`."""

    masses: np.ndarray
    positions: np.ndarray
    origin: float
    target: float
    alpha: float
    beta: float

    @property
    def movable(self) -> np.ndarray:
        """The masses at the origin."""
        return np.where(self.positions == self.origin, self.masses, 0)

    def _transfer(self, unit: float) -> tuple[Plan, Transfer]:
        given = self.masses / unit, self.positions, self.alpha, self.beta, self.origin, self.target
        *data, origin, target = map(np.atleast_2d, given)
        (plan,) = plans_for("any", self.alpha, self.beta, float)
        return plan, transfer(np, Data(*data), origin, target)

    def critical_mass(self) -> float:
        """The tipping point."""
        return critical_part(run, *self._transfer(self.masses.max())).item() * self.movable.sum()

    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """k and Δ(k), from none of the group to all of it."""
        (plan, move), parts = self._transfer(1), np.linspace(0, 1, 601)
        values = solve(run, plan, ("value",), move.after(parts[:, None])).value[:, 0]
        return parts * self.movable.sum(), values - values[0]


def checked_move(
    masses: object, positions: object, origin: float, target: float, alpha: float, beta: float
) -> Move:
    """The origin need match a position only to three decimals of the scale's span."""
    check_exponent(alpha, "alpha")
    check_exponent(beta, "beta")
    m = checked_masses(masses).astype(float)
    x = checked_positions(positions, len(m))
    nearest = x[np.abs(x - origin).argmin()]
    if not abs(nearest - origin) <= 5e-4 * np.ptp(x) or not m[x == nearest].any():
        occupied = ", ".join(f"{position:g}" for position in np.unique(x[m > 0])) or "no position"
        raise ValueError(f"--from {origin:g} is no group's position. There is mass at {occupied}.")
    if not np.isfinite(target):
        raise ValueError(f"--to must be a finite position, got {target}")
    return Move(m, x, nearest, target, alpha, beta)
