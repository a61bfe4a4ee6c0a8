"""Confidence intervals: replicates, likelihood regions and their ends, for every caller."""
