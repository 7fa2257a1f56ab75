"""The judge of missing modes, and the probes that it asks for."""

import numpy as np
import pytest
from scipy import special

from otrosa.sampling.missing_modes import ROUGH_RATE, independent_count, judge
from otrosa.surrogate import designs

from helpers import close

PF = special.ndtr(-4)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def test_plain_draws_leave_room_for_a_few_in_their_number(rng):
    """A mode of probability p is empty with the chance exp(-n p), whatever its shape."""
    betas = np.linspace(0, 6, 6001)
    unseen = ROUGH_RATE * np.cumsum(np.exp(-500 * special.ndtr(-betas))) / 1000
    expected = special.ndtr(-betas[np.argmax(unseen > 0.025)])
    assert judge(rng.standard_normal((500, 30)), PF).missing == pytest.approx(expected, rel=0.25)


def test_the_explored_share_is_that_of_an_arc():
    """Sparse directions favour the axes, and the arc is centred between two of them."""
    assert judge(np.array([[9.0, 9.0]]), PF).explored == pytest.approx(0.45, abs=0.06)
    assert judge(np.array([[4.1], [-3.9]]), PF).explored == pytest.approx(0.5, abs=0.05)


def test_many_far_points_on_one_side_do_not_hide_the_others(rng):
    around = rng.standard_normal((2000, 2))
    assert judge(np.vstack([around, around + 6, around + 7]), special.ndtr(-2)).explored == 1


def test_near_copies_of_a_failure_count_as_one(rng):
    far = 2.4 * rng.standard_normal((6, 10))
    close([independent_count(u) for u in (far[:1], far[0] + far / 20, far)], [1, 1, 6], 1e-9)


def test_the_bound_holds_a_mode_whose_hits_were_counted(rng):
    probes, held = 2.4 * rng.standard_normal((150, 12)), []
    for beta in rng.uniform(2.5, 4.5, 40):
        normal = rng.standard_normal(12)
        hits = np.sum(probes @ normal > beta * np.linalg.norm(normal))
        held.append(judge(probes, 1e-9, hits).missing >= special.ndtr(-beta))
    assert np.mean(held) >= 0.9


@pytest.mark.parametrize("seed", range(3))
def test_more_points_never_leave_more_room_nor_do_constants_matter(seed):
    rng = np.random.default_rng(seed)
    u = 2 * rng.standard_normal((120, rng.integers(1, 9)))
    rooms = [judge(u[:size], PF) for size in (5, 30, 120)]
    assert np.all(np.diff([room.missing for room in rooms]) <= 0)
    assert np.all(np.diff([room.explored for room in rooms]) >= 0)
    assert judge(np.c_[np.zeros(120), u], PF) == rooms[-1]


@pytest.mark.parametrize("dimension", [2, 10, 100])
def test_some_seventy_probes_cross_most_planes_in_any_dimension(dimension, rng):
    points = designs.inflated_points(np.zeros((0, dimension)), 70, 4.0, rng)
    normals = rng.standard_normal((dimension, 2000))
    assert np.mean((points @ normals).max(axis=0) > 4 * np.linalg.norm(normals, axis=0)) > 0.93
    assert np.abs(points).max() <= 4 + designs.PAST_BETA
