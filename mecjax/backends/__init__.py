"""How arithmetic is done, and all that is known of XLA's habits.

A *machine* is the arithmetic of plain arrays: XLA on a CPU, XLA on a GPU, or NumPy. A *layout* is
how the bins of a batch are held. The two together are a `Backend`, which is all that a solver sees.
"""
