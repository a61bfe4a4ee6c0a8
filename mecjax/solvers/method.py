"""How one distribution is to be solved. The kernels carry this out, and choose nothing."""

from typing import Literal, NamedTuple

from mecjax.solvers.spacing import Spacing

# "near" and "wide" are Halley's method: with a fixed count of steps for a β near the default, and
# with a count that follows β.
Route = Literal["median", "mean", "near", "wide", "bisection"]

# Where the sizes come from:
#   "given": the data has them, or each entry stands alone;
#   "masses": at α = 1 they don't matter, so the masses stand in;
#   "table": all rows share one table of how close the positions are;
#   "pairs": each entry is compared with every other;
#   "windows": running totals along entries that are in order;
#   "sort": the same, after sorting the entries;
#   "pairs or sort": the first on a back end that has quick pairs, and else the second.
Sizing = Literal["given", "masses", "table", "pairs", "windows", "sort", "pairs or sort"]

# Between these β the fewest steps reach the promised accuracy: `python -m benchmarks accuracy`.
_LOWEST_NEAR_BETA_ON_EVEN_BINS = 1.045
_LOWEST_NEAR_BETA = 1.149
_HIGHEST_NEAR_BETA = 2.5


class Method(NamedTuple):
    """All that a solver's kernel knows in advance.

    Attributes:
        by_table: The search for the nearest group tries all of them at once, and does not halve.
    """

    spacing: Spacing
    route: Route
    sizing: Sizing = "given"
    by_table: bool = False
    alpha_is_two: bool = False


def near_betas(spacing: Spacing) -> tuple[float, float]:
    """Return the range of β that needs the fewest steps."""
    lowest = _LOWEST_NEAR_BETA_ON_EVEN_BINS if spacing == "even" else _LOWEST_NEAR_BETA
    return lowest, _HIGHEST_NEAR_BETA
