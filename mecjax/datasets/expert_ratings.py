"""Fifteen histograms and how polarized experts found them."""

from typing import NamedTuple

import numpy as np

_ROWS = [
    ([12, 20, 40, 21, 7], 16.9655),
    ([40, 11, 28, 19, 2], 35.8966),
    ([2, 8, 44, 9, 1], 6.6207),
    ([20, 25, 2, 28, 25], 70.0517),
    ([3, 11, 17, 24, 44], 26.8621),
    ([44, 25, 16, 10, 4], 27.0517),
    ([2, 31, 8, 29, 30], 49.5862),
    ([7, 38, 8, 37, 10], 59.0517),
    ([21, 19, 19, 20, 21], 28.7586),
    ([3, 25, 44, 24, 3], 13.1207),
    ([36, 20, 27, 11, 6], 30.5),
    ([1, 30, 37, 21, 11], 21.8103),
    ([15, 21, 30, 20, 14], 22.7069),
    ([36, 10, 8, 11, 35], 85.9483),
    ([10, 21, 38, 29, 2], 22.8966),
]

CREDIT = (
    "Koudenburg, Kiers and Kashima (2021), A New Opinion Polarization Index Developed by "
    "Integrating Expert Judgments, Frontiers in Psychology 12:738258, "
    "doi:10.3389/fpsyg.2021.738258"
)


class Experts(NamedTuple):
    """Counts of shape (15, 5), and one mean rating from 0 to 100 for each row."""

    counts: np.ndarray
    ratings: np.ndarray


def experts() -> Experts:
    """Return the mean ratings by 58 experts, as the authors of the MEC paper transcribed them.

    The source is Koudenburg, Kiers and Kashima (2021), "A New Opinion Polarization Index
    Developed by Integrating Expert Judgments", Frontiers in Psychology 12:738258. Not every row
    sums to 100, so score shares.

    >>> experts().counts.shape
    (15, 5)
    """
    counts, ratings = zip(*_ROWS, strict=True)
    return Experts(np.array(counts), np.array(ratings))
