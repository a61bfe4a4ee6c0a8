"""MEC, the Minimal Effort to Consensus, and other measures of opinion polarization, in JAX."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mecjax import datasets, measures, metric, spatial
    from mecjax.fitting.gradient import Fit
    from mecjax.fitting.grid import GridSearch
    from mecjax.fitting.kendall import kendall_tau
    from mecjax.host.design import design
    from mecjax.host.fit import fit, fit_pairs
    from mecjax.host.grid_search import grid_search
    from mecjax.host.plot import plot
    from mecjax.host.score import score
    from mecjax.host.survey import codebook, survey
    from mecjax.traceable.agents import histogram, polarization
    from mecjax.traceable.alienation import generalized_mec
    from mecjax.traceable.line.functions import (
        Consensus,
        consensus,
        effort,
        effort_shares,
        mec,
        normalized_mec,
    )
    from mecjax.traceable.soft_histogram import soft_histogram
    from mecjax.traceable.tipping import tipping_point

__version__ = "0.3.0"

__all__ = [
    "Consensus",
    "Fit",
    "GridSearch",
    "codebook",
    "consensus",
    "datasets",
    "design",
    "effort",
    "effort_shares",
    "fit",
    "fit_pairs",
    "generalized_mec",
    "grid_search",
    "histogram",
    "kendall_tau",
    "measures",
    "mec",
    "metric",
    "normalized_mec",
    "plot",
    "polarization",
    "score",
    "soft_histogram",
    "spatial",
    "survey",
    "tipping_point",
]

# A name is imported at its first use, so that nobody waits for a library that they don't need.
_HOMES = {
    "fitting.gradient": ["Fit"],
    "fitting.grid": ["GridSearch"],
    "fitting.kendall": ["kendall_tau"],
    "host.design": ["design"],
    "host.fit": ["fit", "fit_pairs"],
    "host.grid_search": ["grid_search"],
    "host.plot": ["plot"],
    "host.score": ["score"],
    "host.survey": ["codebook", "survey"],
    "traceable.agents": ["histogram", "polarization"],
    "traceable.alienation": ["generalized_mec"],
    "traceable.line.functions": [
        "Consensus",
        "consensus",
        "effort",
        "effort_shares",
        "mec",
        "normalized_mec",
    ],
    "traceable.soft_histogram": ["soft_histogram"],
    "traceable.tipping": ["tipping_point"],
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("datasets", "measures", "metric", "spatial"):
            return import_module(f"mecjax.{name}")
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(import_module(f"mecjax.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'mecjax' has no attribute {name!r}")
