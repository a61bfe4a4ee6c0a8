"""MEC from a matrix of distances: on a graph, on a ring, or between rankings."""

from mecjax.traceable.metric import Consensus, consensus

__all__ = ["Consensus", "consensus"]
