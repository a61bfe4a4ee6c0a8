"""The rivals of MEC. All work on shares, and a higher value means more polarized.

`mean` is no rival, but is read beside them.

Each takes `(masses, positions=None)` as `mecjax.mec` does, and is traceable in the same way.
A row with a bad number or without mass gives NaN.
"""

from mecjax.measures.rivals import (
    bimodality,
    bipol,
    blair_lacy,
    duclos_esteban_ray,
    emd,
    esteban_ray,
    foster_wolfson,
    koudenburg,
    leik,
    mean,
    reynal_querol,
    tastle_wierman,
    van_der_eijk,
    variance,
)

__all__ = [
    "bimodality",
    "bipol",
    "blair_lacy",
    "duclos_esteban_ray",
    "emd",
    "esteban_ray",
    "foster_wolfson",
    "koudenburg",
    "leik",
    "mean",
    "reynal_querol",
    "tastle_wierman",
    "van_der_eijk",
    "variance",
]
