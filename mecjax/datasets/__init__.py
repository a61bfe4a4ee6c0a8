"""The paper's data: every histogram of a given size, and the expert ratings."""

from mecjax.datasets.histograms import corpus
from mecjax.datasets.ratings import Experts, experts

__all__ = ["Experts", "corpus", "experts"]
