"""Propose an item's scale from what its file says, and judge how far that can be trusted.

`codes` finds the run of codes that forms the scale. `evidence` asks whether the labels vouch for
it, with the words of `degrees` and `amounts`. `proposals` gives the verdict.
"""
