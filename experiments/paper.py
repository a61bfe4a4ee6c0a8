"""Recompute the paper's experiments, and print its numbers beside ours."""

import numpy as np

import mecjax
from experiments.output import COLOURS, new_figure, print_table, save

MEASURES = [
    *("mec(2,1.15)", "mec(1,1)", "mec(1,2)", "mec(2,2)", "esteban_ray(0.8)", "esteban_ray(1.6)"),
    *("van_der_eijk", "tastle_wierman", "koudenburg"),
]

PUBLISHED_PAIRS = {("mec(1,2)", "tastle_wierman"): 0.916, ("tastle_wierman", "koudenburg"): 0.697}
PUBLISHED_EXPERTS = {
    "mec(2,1.15)": 0.89,
    "esteban_ray(0.8)": 0.89,
    "mec(1,1)": 0.77,
    "van_der_eijk": 0.67,
    "esteban_ray(1.6)": 0.52,
}

Rows = list[tuple[str, object, object]]


def corpus_counts() -> Rows:
    """How many histograms there are."""
    everything = mecjax.datasets.corpus(canonical=False)
    mirrored = (everything == everything[:, ::-1]).all(axis=1).sum()
    return [
        ("histograms of 100 agents in 5 bins", "4,598,126", f"{len(everything):,}"),
        ("their own mirror image", "1,326", f"{mirrored:,}"),
        ("one of each mirror pair", "2,299,726", f"{len(mecjax.datasets.corpus()):,}"),
    ]


def concordance() -> Rows:
    """τ_B between the measures on the corpus."""
    scores = list(mecjax.score(mecjax.datasets.corpus(), measures=MEASURES).values())
    tau = np.eye(len(MEASURES))
    for i, j in zip(*np.triu_indices(len(MEASURES), 1), strict=True):
        tau[i, j] = tau[j, i] = mecjax.kendall_tau(scores[i], scores[j])
    lines = ([f"{i + 1} {name}", *(f"{v:.4f}" for v in tau[i])] for i, name in enumerate(MEASURES))
    print_table(["τ_B on the corpus", *"123456789"], lines)

    figure = new_figure(6.4, 5.4)
    axes = figure.subplots()
    axes.imshow(tau, "Blues", vmin=0, vmax=1)
    for (row, column), value in np.ndenumerate(tau):
        axes.text(
            column,
            row,
            f"{value:.3f}",
            ha="center",
            va="center",
            size=8,
            c="w" if value > 0.6 else "k",
        )
    axes.set(xticks=range(len(tau)), yticks=range(len(tau)), yticklabels=MEASURES)
    axes.set_xticklabels(MEASURES, rotation=40, ha="right")
    axes.set_title("Kendall's tau-b on the corpus")
    save(figure, "concordance")
    return [
        (f"τ_B of {a} and {b}", value, f"{tau[MEASURES.index(a), MEASURES.index(b)]:.4f}")
        for (a, b), value in PUBLISHED_PAIRS.items()
    ]


def expert_comparison() -> Rows:
    """τ_B of each measure with the experts."""
    counts, ratings = mecjax.datasets.experts()
    scores = mecjax.score(counts, measures=MEASURES)
    taus = sorted(
        ((mecjax.kendall_tau(v, ratings), name) for name, v in scores.items()), reverse=True
    )

    figure = new_figure(9, 3.4)
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(1.3, 1)).flat
    for panel, i in zip(left.subplots(3, 5, sharey=True).flat, ratings.argsort(), strict=True):
        panel.bar(range(5), counts[i], color=COLOURS[0])
        panel.set(xticks=[], yticks=[], title=f"rated {ratings[i]:.0f}")
    axes = right.subplots()
    bars = axes.barh([name for _, name in taus], [tau for tau, _ in taus], color=COLOURS[0])
    axes.bar_label(bars, fmt="%.3f", padding=2)
    axes.set(xlabel="tau-b with the experts", xlim=(0, 1.05), ylim=(len(taus) - 0.4, -0.6))
    save(figure, "experts")
    return [
        (f"τ_B of {name} with the experts", PUBLISHED_EXPERTS.get(name, ""), f"{tau:.4f}")
        for tau, name in taus
    ]


def parameter_search() -> Rows:
    """The exhaustive search, and the fits that the paper lacks."""
    experts = mecjax.datasets.experts()
    grid = mecjax.grid_search(
        *experts, alphas=np.arange(100, 401) / 100, betas=np.arange(100, 301) / 100
    )
    rank, squared = mecjax.fit(*experts, replicates=200), mecjax.fit(*experts, loss="squared")

    figure = new_figure(5.6, 3.8)
    axes = figure.subplots()
    figure.colorbar(
        axes.pcolormesh(grid.alphas, grid.betas, grid.tau.T, cmap="Blues"), label="tau-b"
    )
    axes.plot(*grid.best.T, ".", color="gold", markersize=2)
    axes.annotate(
        "(2, 1.15)", (2, 1.15), (2.7, 1.5), color="w", arrowprops={"arrowstyle": "-", "color": "w"}
    )
    axes.set(xlabel="α", ylabel="β", title="Agreement with the experts; the best cells are yellow")
    save(figure, "search")
    among = "among" if [2, 1.15] in grid.best.tolist() else "not among"
    intervals = (
        f"{low:.2f} to {high:.2f}"
        for low, high in filter(None, (rank.alpha_interval, rank.beta_interval))
    )
    return [
        ("best τ_B on the grid", "at (2, 1.15)", f"{grid.best_tau:.4f}"),
        (
            "cells that tie for it",
            "several",
            f"{len(grid.best)} of {grid.tau.size:,}, (2, 1.15) {among} them",
        ),
        ("fit by rank", "", f"({rank.alpha:.4f}, {rank.beta:.4f}), τ_B {rank.tau:.4f}"),
        ("its leave-out τ_B", "", f"{rank.leave_out_tau:.4f}"),
        ("its 95% intervals for α and β", "", "; ".join(intervals)),
        (
            "fit by least squares",
            "",
            f"({squared.alpha:.4f}, {squared.beta:.4f}), R² {squared.r_squared:.5f}",
        ),
    ]


def main() -> None:
    """All four experiments."""
    rows = [*corpus_counts(), *concordance(), *expert_comparison(), *parameter_search()]
    print_table(["", "the paper", "mecjax"], rows)


if __name__ == "__main__":
    main()
