"""The tipping point of one move, with checked input and in float64."""

from typing import NamedTuple

import jax
import numpy as np

from mecjax.core.mec import mec
from mecjax.core.tipping import tipping_point
from mecjax.scoring.checks import checked_masses, checked_positions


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

    def critical_mass(self) -> float:
        """The tipping point."""
        with jax.enable_x64(True):
            source = int(self.movable.argmax())
            options = {"alpha": self.alpha, "beta": self.beta, "target": self.target}
            return float(tipping_point(self.masses, self.positions, source=source, **options))

    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """k and Δ(k), from none of the group to all of it."""
        parts = np.linspace(0, 1, 601)[:, None]
        moved = parts * self.movable.sum()
        masses = np.hstack([self.masses - parts * self.movable, moved])
        with jax.enable_x64(True):
            positions = np.append(self.positions, self.target)
            values = np.asarray(mec(masses, positions, alpha=self.alpha, beta=self.beta))
        return moved[:, 0], values - values[0]


def checked_move(
    masses: object, positions: object, origin: float, target: float, alpha: float, beta: float
) -> Move:
    """The origin need match a position only to three decimals of the scale's span."""
    m = checked_masses(masses).astype(float)
    x = checked_positions(positions, len(m))
    nearest = x[np.abs(x - origin).argmin()]
    if not abs(nearest - origin) <= 5e-4 * np.ptp(x) or not m[x == nearest].any():
        occupied = ", ".join(f"{position:g}" for position in np.unique(x[m > 0])) or "no position"
        raise ValueError(f"--from {origin:g} is no group's position. There is mass at {occupied}.")
    if not np.isfinite(target):
        raise ValueError(f"--to must be a finite position, got {target}")
    return Move(m, x, nearest, target, alpha, beta)
