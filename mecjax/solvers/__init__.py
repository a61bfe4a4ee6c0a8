"""The mathematics of one distribution. Its text runs on every back end, and imports no JAX.

`effort.py` has the formula and its derivatives, and `optimum.py` minimises it.
"""
