"""The change in MEC as mass moves."""

from pathlib import Path

import numpy as np

from mecjax.plots.style import BLUE, GREY, ORANGE, figure


def plot_tipping(
    path: Path, moved: np.ndarray, change: np.ndarray, critical: float, title: str
) -> None:
    """Draw the change in MEC against the mass moved, and mark the critical mass."""
    with figure(path, 5.6, 3.5) as drawn:
        axes = drawn.subplots()
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.plot(moved, change, color=BLUE)
        if np.isnan(critical):
            title += ": MEC never rises"
        else:
            axes.axvline(critical, color=ORANGE, linewidth=0.8, linestyle=":")
            axes.plot(critical, 0, "o", color=ORANGE)
            side = "left" if critical < moved[-1] / 2 else "right"
            top = axes.get_xaxis_transform()
            axes.text(
                critical,
                0.93,
                f" critical mass {critical:.4g} ",
                ha=side,
                color=ORANGE,
                transform=top,
            )
        axes.set(xlabel="mass moved, k", ylabel="change in MEC, Δ(k)", title=title)
