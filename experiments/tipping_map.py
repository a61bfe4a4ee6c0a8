"""The tipping point of the paper's example over α and β."""

import jax
import numpy as np

import mecjax
from experiments.output import new_figure, save


def main() -> None:
    """40 at 0.25 and 60 at 0.75, of whom some move to 1."""
    alphas, betas = np.linspace(1, 4, 91), np.linspace(1, 3, 61)
    with jax.enable_x64(True):
        move = {"source": 1, "target": 1}
        critical = np.asarray(
            mecjax.tipping_point([40, 60], [0.25, 0.75], **move, alpha=alphas, beta=betas[:, None])
        )

    figure = new_figure(5.8, 3.8)
    axes = figure.subplots()
    figure.colorbar(
        axes.contourf(alphas, betas, critical, np.arange(0, 36, 5), cmap="Blues"),
        label="critical mass, of 60",
    )
    axes.clabel(axes.contour(alphas, betas, critical, [1], colors="k", linewidths=0.5))
    for alpha, beta in ((2, 2), (2, 1.15)):
        axes.plot(alpha, beta, "o", color="#D55E00", markersize=4)
        axes.annotate(f"({alpha}, {beta})", (alpha, beta), (4, -11), textcoords="offset points")
    axes.set(xlabel="α", ylabel="β", title="How many must move to the extreme before MEC rises")
    save(figure, "tipping_map")


if __name__ == "__main__":
    main()
