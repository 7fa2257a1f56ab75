import numpy as np
import pytest
from scipy import special, stats

from otrosa.sampling.mixture import Component, LatinDraws, Mixture
from otrosa.sampling.mixture_fit import fit_mixture, point_worth, shrunk

from helpers import close, linear_rows

AXES = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 2)))[0]
FIRST = Component(np.array([3.0, 0, -1, 0]), AXES, np.array([0.1, 4.0]), 0.7)
SECOND = Component.isotropic(np.array([0, -2.0, 0, 1]), 1.5)
MIXTURE = Mixture([FIRST, SECOND], np.array([0.3, 0.7]))


def covariance(component):
    stretch = component.directions * (component.variances - component.bulk)
    return component.bulk * np.eye(len(component.mean)) + stretch @ component.directions.T


def efficiency(mixture, failures, probability):
    """Effective rows per draw, from exact failure rows."""
    return probability / np.exp(-mixture.log_ratio(failures)).mean()


def test_the_density_is_scipy_s():
    u = 2 * np.random.default_rng(1).standard_normal((50, 4))
    logs = [stats.multivariate_normal(c.mean, covariance(c)).logpdf(u) for c in (FIRST, SECOND)]
    expected = special.logsumexp(logs, axis=0, b=MIXTURE.shares[:, None])
    close(MIXTURE.log_ratio(u), expected - stats.norm.logpdf(u).sum(axis=1), 1e-10)


def test_draws_follow_the_density():
    rng = np.random.default_rng(0)
    u = Mixture.even([FIRST]).draw(100000, rng)
    close(u.mean(axis=0), FIRST.mean, 0.02)
    close(np.cov(u.T), covariance(FIRST), 0.05)
    proposal = MIXTURE.defensive()
    assert proposal.shares.sum() == pytest.approx(1)
    close(np.exp(-proposal.log_ratio(proposal.draw(200000, rng))).mean(), 1, 0.03)


def test_far_rows_are_judged_by_their_direction_alone():
    centre = np.r_[4.0, np.zeros(29)]
    narrow = Mixture.even([Component(centre, np.eye(30)[:, :1], np.array([0.05]))])
    deep = 2 * centre[None]
    assert narrow.log_ratio(deep) < 0
    close(narrow.far_log_weights(deep), 8 - 32, 1e-10)  # that of a unit Gaussian
    broad, aside = Mixture.even([Component.isotropic(centre, 1.3)]), np.r_[0, np.full(29, 3.0)]
    assert broad.log_ratio(aside[None]) > 15 and broad.far_log_weights(aside[None]) > 5


def test_shrinkage_removes_noise_and_keeps_a_signal():
    noise, signal = np.random.default_rng(0).standard_normal((200, 50)), np.full(50, 10.0)
    assert np.mean([shrunk(row, 1.0) @ shrunk(row, 1.0) for row in noise]) < 0.2
    close(shrunk(signal, 1.0), signal, 0.15)


def test_copies_of_a_row_are_worth_one():
    u = np.repeat(np.random.default_rng(0).standard_normal((100, 3)), 5, axis=0)
    weights = np.full(500, 1 / 500)
    assert point_worth(u, weights, np.repeat(np.arange(100), 5)) == pytest.approx(0.2)
    assert point_worth(u, weights, None) == 1


@pytest.mark.parametrize("dimension, least", [(2, 0.45), (20, 0.4), (200, 0.35)])
def test_a_fit_to_a_plane_beats_a_unit_gaussian(dimension, least):
    slopes = np.full(dimension, dimension**-0.5)
    fitted, fresh = (linear_rows(4000, 4.0, slopes, seed)[0] for seed in (1, 2))
    mixture = fit_mixture(fitted, np.ones(4000), np.random.default_rng(0)).defensive()
    unit = Mixture.even([Component.isotropic(4 * slopes)])
    assert efficiency(unit, fresh, special.ndtr(-4)) < 0.2
    assert efficiency(mixture, fresh, special.ndtr(-4)) > least


def test_a_fit_parts_two_modes_by_their_weights():
    u = linear_rows(3000, 4.0, np.array([0.6, 0.8, 0.0]), seed=1)[0]
    mixture = fit_mixture(np.r_[u, -u], np.repeat([0.8, 0.2], 3000), np.random.default_rng(0))
    sides = np.array([component.mean[1] > 0 for component in mixture.components])
    assert mixture.shares @ sides == pytest.approx(0.8, abs=0.02)
    assert min(np.linalg.norm(component.mean) for component in mixture.components) > 3.8


@pytest.mark.parametrize("rows", [1, 2, 50])
def test_rows_that_are_all_alike_give_a_proper_law(rows):
    u = np.tile([3.0, 1.0, 0.0], (rows, 1))
    mixture = fit_mixture(u, np.ones(rows), np.random.default_rng(0))
    assert np.isfinite(mixture.log_ratio(mixture.draw(100, np.random.default_rng(0)))).all()


def test_latin_draws_follow_the_mixture_and_know_the_variance_that_they_leave():
    rng, means, foreseen = np.random.default_rng(0), [], []
    mixture = Mixture.even([Component.isotropic(np.array([1.0, 0.0]))])
    for _ in range(300):
        draws = LatinDraws.of(mixture, 400, rng)
        values = draws.u[:, 0] + (draws.u[:, 0] - 1) * draws.u[:, 1]  # half of it is a main effect
        means.append(values.mean())
        foreseen.append(draws.variance_left(values))
    close([np.mean(means), np.mean(foreseen)], [1, 0.53], 0.03)
    assert np.var(means) == pytest.approx(1 / 400, rel=0.25)
