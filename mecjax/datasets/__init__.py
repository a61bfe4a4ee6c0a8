"""The paper's data: every histogram of a given size, and the expert ratings."""

from mecjax.datasets.all_histograms import corpus
from mecjax.datasets.expert_ratings import Experts, experts

__all__ = ["Experts", "corpus", "experts"]
