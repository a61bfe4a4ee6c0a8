"""MEC for opinions in several dimensions, at Euclidean distances."""

from mecjax.traceable.space.functions import Consensus, consensus, effort_shares, mec

__all__ = ["Consensus", "consensus", "effort_shares", "mec"]
