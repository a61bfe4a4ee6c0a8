"""The pictures that explain the measure."""

import numpy as np
from matplotlib.axes import Axes
from scipy.stats import beta as beta_law

import mecjax
from experiments.output import COLOURS, new_figure, save

PALE = "#9CC7E4"
POSITIONS = np.linspace(0, 1, 5)


def _histogram(axes: Axes, counts: list[int], title: str, **exponents: float) -> None:
    shares = np.divide(counts, sum(counts))
    best = mecjax.consensus(shares, **exponents)  # type: ignore[arg-type]
    axes.bar(POSITIONS, shares, 0.2, color=PALE)
    axes.axvline(float(best.point), color=COLOURS[1])
    axes.set(
        title=title.format(mec=best.value, point=best.point), xticks=[0, 0.5, 1], xlabel="opinion"
    )


def overview() -> None:
    """From agreement to two camps."""
    cases = {
        "agreement": [2, 8, 80, 8, 2],
        "spread": [20] * 5,
        "two camps": [36, 10, 8, 11, 35],
        "the maximum": [50, 0, 0, 0, 50],
    }
    figure = new_figure(8, 2.1)
    panels = figure.subplots(1, 4, sharey=True)
    for axes, (name, counts) in zip(panels, cases.items(), strict=True):
        _histogram(axes, counts, name + ": MEC {mec:.3f}")
    panels[0].set_ylabel("share")
    panels[3].text(0.53, 0.62, "consensus\npoint", color=COLOURS[1])
    save(figure, "overview")


def exponents() -> None:
    """One population under four settings, with who bears the effort."""
    counts = [25, 5, 10, 15, 45]
    figure = new_figure(8, 3.9)
    panels = figure.subplots(2, 4, sharey="row", sharex=True)
    for (top, bottom), (alpha, beta) in zip(
        panels.T, [(1, 1), (1, 2), (2, 1.15), (2, 2)], strict=True
    ):
        _histogram(
            top, counts, f"α = {alpha}, β = {beta}\nmeet at {{point:.2f}}", alpha=alpha, beta=beta
        )
        bottom.bar(
            POSITIONS, mecjax.effort_shares(counts, alpha=alpha, beta=beta), 0.2, color=COLOURS[0]
        )
        top.set_xlabel("")
        bottom.set_xlabel("opinion")
    panels[0, 0].set_ylabel("share of people")
    panels[1, 0].set_ylabel("share of the effort")
    save(figure, "exponents")


def bins() -> None:
    """The same opinions, cut ever finer."""
    opinions = np.random.default_rng(0).beta(0.7, 0.7, 200_000)
    counts = [3, 5, 7, 11, 21, 51, 101]
    names = {"mec(1,1.15)": "α = 1", "mec(1.5,1.15)": "α = 1.5", "mec(2,1.15)": "α = 2"}
    scores = [mecjax.score(np.histogram(opinions, k, (0, 1))[0], measures=names) for k in counts]
    figure = new_figure(4.8, 3)
    axes = figure.subplots()
    for (name, label), colour in zip(names.items(), COLOURS, strict=False):
        axes.loglog(counts, [score[name] for score in scores], "o-", color=colour, label=label)
    axes.minorticks_off()
    axes.set_xticks(counts, map(str, counts))
    axes.set_yticks([0.003, 0.01, 0.03, 0.1, 0.3], ["0.003", "0.01", "0.03", "0.1", "0.3"])
    axes.set(xlabel="bins", ylabel="MEC", title="One population, cut into more and more bins")
    axes.legend()
    save(figure, "bins")


def radius() -> None:
    """Two populations on ever finer scales, with and without a radius."""
    counts, figure = [5, 7, 11, 21, 51, 101], new_figure(7, 2.9)
    shapes = {"a bell, Beta(2, 2)": (2, 2), "a U, Beta(½, ½)": (0.5, 0.5)}
    for axes, (name, shape) in zip(figure.subplots(1, 2), shapes.items(), strict=True):
        rows = [np.diff(beta_law.cdf((np.arange(k + 1) - 0.5) / (k - 1), *shape)) for k in counts]
        for width, colour in zip((0.25, 0), COLOURS, strict=False):
            scores = mecjax.score(rows, radius=width)["mec"]
            axes.semilogx(counts, scores, "o-", color=colour, label=f"radius {width}")
        axes.minorticks_off()
        axes.set_xticks(counts, map(str, counts))
        axes.set(xlabel="points on the scale", ylabel="MEC", title=name, ylim=(0, None))
    axes.legend()
    save(figure, "radius")


if __name__ == "__main__":
    overview()
    exponents()
    bins()
    radius()
