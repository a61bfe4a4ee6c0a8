"""Default values, and facts about the machine. Reading them needs no JAX."""

import os
from typing import Literal

# The paper's reference parameters.
ALPHA = 2.0
BETA = 1.15

# The columns that a table of scores has unless others are asked for.
TABLE_MEASURES = ("mec", "mec_normalized", "consensus")

# On five bins this radius changes nothing, so agents score much as a five-point survey would.
RADIUS = 0.25

# Nearly everyone gives a set of answers of their own, so a joint score needs a radius.
JOINT_RADIUS = 0.5

REPLICATES = 1000

# The most bins of a survey's scale, of a design and of the corpus.
MOST_BINS = 10_000

# The losses for ratings. `fitting/objective.py` has their table.
RatingLoss = Literal["rank", "squared", "power"]

# The measures that the paper compares.
PAPER_MEASURES = (
    "mec(2,1.15)",
    "mec(1,1)",
    "mec(1,2)",
    "mec(2,2)",
    "esteban_ray(0.8)",
    "esteban_ray(1.6)",
    "van_der_eijk",
    "tastle_wierman",
    "koudenburg",
)


def cores() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def is_accelerator(platform: str) -> bool:
    """Say whether devices of this platform get the layouts, chunks and jobs that suit a GPU.

    With MECJAX_AS_ACCELERATOR=1 a CPU does too, so that tests can run that code without a GPU.
    """
    return platform != "cpu" or os.environ.get("MECJAX_AS_ACCELERATOR") == "1"
