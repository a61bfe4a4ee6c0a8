import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import mecjax
from tests import oracle

pytestmark = pytest.mark.usefixtures("x64")

# masses, positions, source, target, α, β, tipping point
TWO = [40, 60, 0, 0, 0], [0.25, 0.75, 0.3, 0.4, 0.5]
KNOWN = [
    (*TWO, 1, 1, 2, 2, 17.155980),
    (*TWO, 0, 0, 2, 2, 20.820016),
    (*TWO, 1, 1, 2, 1.15, 0.558850),
    (*TWO, 1, 1, 3, 1.5, 31.178863),
    (*TWO, 1, 1, 1, 2, 0),
    (*TWO, 1, 0.6, 2, 2, np.nan),
    ([30, 25, 45, 0, 0], [0.1, 0.5, 0.8, 0.2, 0.3], 2, 1, 2, 2, 21.541632),
    ([10, 30, 15, 40, 5], [0, 0.25, 0.5, 0.75, 1], 3, 1, 2, 1.15, 12.221399),
]
MASSES, POSITIONS, SOURCE, TARGET, ALPHA, BETA, EXPECTED = (
    np.array(column, int if i == 2 else float) for i, column in enumerate(zip(*KNOWN, strict=True))
)


def tipping(masses=MASSES, positions=POSITIONS, target=TARGET, alpha=ALPHA, beta=BETA):
    options = {"source": SOURCE, "target": target, "alpha": alpha, "beta": beta}
    return mecjax.tipping_point(masses, positions, **options)


def test_known_tipping_points():
    assert_allclose(tipping(), EXPECTED, rtol=0, atol=1e-6)
    assert tipping()[4] == 0


def test_two_groups_agree_with_the_papers_cubic():
    rng = np.random.default_rng(0)
    masses, places = rng.uniform(1, 100, (200, 2)), np.sort(rng.random((200, 3)))
    ours = mecjax.tipping_point(masses, places[:, :2], source=1, target=places[:, 2], beta=2)
    for k, (m, n), (d, e) in zip(np.array(ours), masses, np.diff(places), strict=True):
        c = m**2 + n**2
        linear = 2 * d**2 * m**4 + 2 * d * e * m**2 * c + e**2 * c**2
        cubic = np.poly1d([e**2 * c, -2 * e**2 * n * c, linear, -2 * d**2 * m**4 * n])
        assert_allclose(k, brentq(cubic, 0, n, xtol=1e-13), rtol=0, atol=1e-6)


def test_the_result_is_the_first_rise():
    rng = np.random.default_rng(1)
    masses, positions = rng.uniform(1, 50, MASSES.shape), np.tile(np.linspace(0, 1, 5), (8, 1))
    places = (SOURCE + rng.integers(1, 5, 8)) % 5
    ours = np.array(tipping(masses, positions, places / 4))
    for k, m, i, j, alpha, beta in zip(ours, masses, SOURCE, places, ALPHA, BETA, strict=True):
        moves = np.linspace(0, m[i], 201)
        after = m + moves[:, None] * (np.eye(5)[j] - np.eye(5)[i])
        values = np.array([oracle.plain(row, None, alpha, beta)[0] for row in after])
        rises = moves[values > values[0]]
        assert np.isnan(k) if len(rises) == 0 else rises[0] - moves[1] <= k < rises[0]


def test_derivatives_match_differences():
    inputs = [MASSES, POSITIONS, TARGET, ALPHA + 0.01, BETA]
    derive = jax.jit(jax.grad(lambda inputs: jax.numpy.nansum(tipping(*inputs))))
    rng = np.random.default_rng(0)
    for i, gradient in enumerate(derive(inputs)):
        move = 1e-6 * rng.random(inputs[i].shape) * (inputs[i] > 0)
        if i in (1, 2):
            move[-1] = 0  # there the target is occupied, and parting from it is a jump
        up, down = (tipping(*inputs[:i], inputs[i] + h, *inputs[i + 1 :]) for h in (move, -move))
        ours = (gradient * move).reshape(8, -1).sum(axis=1)
        assert_allclose(ours, np.nan_to_num(up - down) / 2, rtol=1e-4, atol=1e-12)


def test_a_bad_row_has_no_tipping_point():
    masses = MASSES.copy()
    masses[0, 3] = -1
    assert_allclose(tipping(masses), [np.nan, *EXPECTED[1:]], rtol=0, atol=1e-6)


@pytest.mark.parametrize(("source", "message"), [(0.75, "an integer"), (2, "no index into 2")])
def test_the_source_is_an_index(source, message):
    with pytest.raises(ValueError, match=message):
        mecjax.tipping_point([40, 60], source=source, target=1)
