"""Differences and slopes are weighted sums of replicates."""

import numpy as np
from numpy.testing import assert_allclose

from mecjax.intervals.bootstrap import Bootstrap
from mecjax.intervals.ends import Intervals, Sums


def test_each_end_takes_the_move_that_leads_furthest_out():
    # The second row shows the bias -0.1, so its high end moves up by 0.2 and its low end stays.
    estimate, drawn = np.array([0.5, 0.4]), np.tile([0.5, 0.3], (20, 1))
    sums = Sums(rows=np.array([0, 1, 1]), factors=np.array([1, -1, 3]), starts=np.array([0, 2]))
    ends = Intervals(Bootstrap()).around_sums("mec", estimate, drawn, sums, np.asarray)
    assert_allclose(ends, [[0.5 - 0.5, 3 * 0.3], [0.5 - 0.3, 3 * 0.5]], atol=1e-15)
