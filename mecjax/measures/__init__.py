"""The rivals of MEC. All work on shares, and a higher value means more polarized.

`mean` is no rival, but is read beside them.

Each takes `(masses, positions=None)` as `mecjax.mec` does, and is traceable in the same way.
A row with a bad number or without mass gives NaN.
"""

from mecjax.measures import rivals
from mecjax.measures.public import public_function

bimodality = public_function(rivals.bimodality)
bipol = public_function(rivals.bipol)
blair_lacy = public_function(rivals.blair_lacy)
duclos_esteban_ray = public_function(rivals.duclos_esteban_ray)
emd = public_function(rivals.emd)
esteban_ray = public_function(rivals.esteban_ray)
foster_wolfson = public_function(rivals.foster_wolfson)
koudenburg = public_function(rivals.koudenburg)
leik = public_function(rivals.leik)
mean = public_function(rivals.mean)
reynal_querol = public_function(rivals.reynal_querol)
tastle_wierman = public_function(rivals.tastle_wierman)
van_der_eijk = public_function(rivals.van_der_eijk)
variance = public_function(rivals.variance)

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
