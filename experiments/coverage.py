"""How often the bootstrap interval covers the true MEC, and how bias and width fall with size."""

import numpy as np
import polars as pl

import mecjax
from experiments.output import print_table

HISTOGRAMS = (1, 9, 14)
SIZES = (100, 500, 2500)
SAMPLES = 1000


def simulate(histogram: int, respondents: int, *, weighted: bool = False) -> tuple[float, ...]:
    """The true MEC, the share of 95% intervals that cover it, the bias, and the mean width.

    A weighted sample draws the two upper answers twice as readily, and gives them half the weight.
    """
    counts = mecjax.datasets.experts().counts[histogram - 1]
    truth = float(mecjax.score(counts)["mec"])
    readiness = np.array([1, 1, 1, 2, 2]) if weighted else np.ones(5)
    rng = np.random.default_rng([histogram, respondents])
    answers = rng.choice(5, SAMPLES * respondents, p=counts * readiness / (counts @ readiness))
    table = pl.DataFrame(
        {
            "sample": np.repeat(np.arange(SAMPLES), respondents),
            "answer": answers,
            "weight": 1 / readiness[answers],
        }
    )
    result = mecjax.survey(
        table, "answer", scale="0..4", by="sample", ci=0.95, weight="weight" if weighted else None
    )
    mec, low, high = (result[name].to_numpy() for name in ("mec", "mec_low", "mec_high"))
    return truth, ((low <= truth) & (truth <= high)).mean(), mec.mean() - truth, (high - low).mean()


def main() -> None:
    """Print one row per histogram and sample size."""
    rows = []
    for histogram in HISTOGRAMS:
        for size, weighted in [*((size, False) for size in SIZES), (500, True)]:
            truth, covered, bias, width = simulate(histogram, size, weighted=weighted)
            sample = f"{size:,}{', weighted' if weighted else ''}"
            rows.append(
                [
                    histogram,
                    f"{truth:.4f}",
                    sample,
                    f"{covered:.1%}",
                    f"{bias:+.5f}",
                    f"{width:.4f}",
                ]
            )
    print_table(["histogram", "true MEC", "respondents", "coverage", "bias", "width"], rows)


if __name__ == "__main__":
    main()
