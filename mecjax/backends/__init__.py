"""How arithmetic is done: on XLA's CPU, on a GPU or in NumPy; with bins as a list or as an axis."""
