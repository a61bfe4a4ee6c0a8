"""Propose an item's scale from what its file says, and judge how far that can be trusted.

`codes` finds the run of codes that forms the scale, and `proposals` gives the verdict.
"""
