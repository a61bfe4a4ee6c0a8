"""The mathematics of one distribution. Its text runs on every back end, and imports no JAX.

`effort.py` is the formula, `optimum.py` minimises it, and `conditions.py` has its derivatives.
"""
