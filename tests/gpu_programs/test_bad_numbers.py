"""A NaN spoils its row, also where XLA can tell that any other number would be 0 or more.

XLA takes `abs(x) >= 0` for true. So each argument here is an absolute value from the same `jit`.
"""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mecjax
from mecjax import measures, metric, spatial
from tests.gpu_programs.on_numpy import as_on_a_gpu

MASSES = np.float32([1, 2, 3])
PLACES = np.float32([0, 0.25, 1])
POINTS = np.column_stack([PLACES, PLACES**2])


def distances_between(places):
    """Only the distance from the first place to the last depends on the argument."""
    known = np.abs(PLACES - PLACES[:, None])
    is_corner = np.eye(3, k=2, dtype=bool)
    return jnp.abs(jnp.where(is_corner[None], places[:, 2:, None], known[None]))


CALLS = {
    "masses": lambda x: mecjax.mec(abs(x)),
    "positions": lambda x: mecjax.mec(MASSES, abs(x)),
    "radius": lambda x: mecjax.mec(MASSES, radius=abs(x[:, 2])),
    "the point of an effort": lambda x: mecjax.effort(MASSES, at=abs(x[:, 2])),
    "opinions": lambda x: mecjax.polarization(abs(x)),
    "weights": lambda x: mecjax.polarization(PLACES, weights=abs(x)),
    "weights with bins": lambda x: mecjax.polarization(PLACES, weights=abs(x), bins=5),
    "weights of a soft histogram": lambda x: mecjax.soft_histogram(
        PLACES, bandwidth=0.1, weights=abs(x)
    )[:, 0],
    "masses of a rival": lambda x: measures.esteban_ray(abs(x)),
    "positions of a rival": lambda x: measures.tastle_wierman(MASSES, abs(x)),
    "masses under any alienation": lambda x: mecjax.generalized_mec(abs(x), alienation=jnp.expm1),
    "masses in space": lambda x: spatial.mec(abs(x), POINTS),
    "points in space": lambda x: spatial.mec(MASSES, abs(x)[..., None]),
    "distances": lambda x: metric.consensus(MASSES, distances_between(x)).value,
}


@pytest.mark.parametrize("name", CALLS)
def test_a_nan_spoils_its_row_alone(name):
    rows = np.stack([PLACES, [0, 0.25, np.nan]]).astype(np.float32)
    of_the_good, of_the_bad = as_on_a_gpu(CALLS[name], rows)
    assert_allclose(of_the_good, CALLS[name](jnp.asarray(rows))[0], rtol=2e-5)
    assert np.isnan(of_the_bad)


def test_a_move_that_never_tips_has_no_tipping_point():
    def tipping_points(targets):
        return mecjax.tipping_point([40, 60], [0.25, 0.75], source=1, target=targets, beta=2)

    found = as_on_a_gpu(tipping_points, np.float32([1, 0.6]))
    assert_allclose(found, [17.155980, np.nan], rtol=1e-3)
