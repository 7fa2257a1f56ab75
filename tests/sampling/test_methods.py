"""Each method of the search alone, against closed forms."""

import numpy as np
import pytest
from scipy import special, stats

from otrosa.sampling.importance_sampling import ImportanceSampling
from otrosa.sampling.mixture import Component, Mixture
from otrosa.sampling.pcn import PcnKernel, pcn_proposal
from otrosa.sampling.strategy import monte_carlo
from otrosa.sampling.subset_simulation import pilot_simulation, subset_simulation

from helpers import close, limit_state_of, linear_rows

PF = special.ndtr(-3.5)
DEPTH = stats.norm.pdf(3.5) / PF  # the mean of the first input in failure


def plane(budget, seed=0):
    return limit_state_of(lambda u: u[:, 0] - 3.5, 3, budget, seed)


def deviations(estimates):
    return np.array([np.log(each.probability / PF) / each.relative_error for each in estimates])


def test_a_pcn_move_keeps_the_standard_normal_law():
    rng = np.random.default_rng(0)
    u = rng.standard_normal(100000)
    moved = pcn_proposal(u, 0.6, rng)
    close([moved.mean(), moved.var(), np.mean(u * moved)], [0, 1, 0.8], 0.015)


def test_chains_keep_the_law_in_failure_and_leave_their_seeds():
    limit_state = plane(10**5)
    seeds = limit_state.evaluate(linear_rows(2000, 3.5, np.eye(3)[0])[0])
    last = PcnKernel(limit_state).run(seeds, lambda points: points.log_target, 30)[-2000:]
    assert last.failed.all()
    close([last.u[:, 0].mean(), last.u[:, 1].std()], [DEPTH, 1], 0.035)
    assert np.corrcoef(last.u[:, 0], seeds.u[:, 0])[0, 1] < 0.15


def test_monte_carlo():
    limit_state = limit_state_of(lambda u: u[:, 0] - 0.25, 2, 20000)
    draws, expected = monte_carlo(limit_state, limit_state.draw_nominal(100)), special.ndtr(-0.25)
    error = np.sqrt((1 - expected) / expected / 20000)
    assert draws.relative_error == pytest.approx(error, rel=0.02)
    assert draws.probability == pytest.approx(expected, rel=3 * error)
    assert len(draws.nominal.inputs) == limit_state.model.calls == 20000


def test_subset_simulation_is_unbiased_and_knows_its_error():
    runs = [subset_simulation(plane(8000, seed), PF) for seed in range(40)]
    assert np.mean([run.probability for run in runs]) == pytest.approx(PF, rel=0.09)
    assert 0.75 < deviations(runs).std() < 1.35
    close(np.mean([run.inputs[:, 0].mean() for run in runs]), DEPTH, 0.02)
    for level in runs[0].levels:
        expected = special.ndtr(-3.5 - level.threshold)
        assert level.probability == pytest.approx(expected, rel=3.5 * level.relative_error)


@pytest.mark.parametrize("factor", [0.02, 50])
def test_subset_simulation_survives_a_wrong_guess(factor):
    limit_state = plane(20000)
    assert abs(deviations([subset_simulation(limit_state, factor * PF)])) < 3
    assert limit_state.model.remaining < 0.1 * 20000


def test_the_pilot_gives_up_on_a_plateau_and_at_its_reserve():
    flat = limit_state_of(lambda u: np.minimum(u[:, 0], 1) - 2, 2, 10000)
    assert pilot_simulation(flat, flat.draw_nominal(300), 0).estimate() is None
    assert flat.model.calls < 1500
    short = plane(10000)
    assert pilot_simulation(short, short.draw_nominal(300), 9300).estimate() is None
    assert short.model.remaining >= 9300


def test_importance_sampling_adapts_and_knows_its_error():
    start = Mixture.even([Component.isotropic(np.array([2.5, 1.0, 0.0]))])
    runs = [ImportanceSampling(plane(2000, seed), start).run() for seed in range(20)]
    assert np.mean([run.probability for run in runs]) == pytest.approx(PF, rel=0.02)
    assert 0.7 < deviations(runs).std() < 1.35
    assert np.median([run.relative_error for run in runs]) < 0.04  # 0.12 without adapting
    close(np.mean([run.weights @ run.inputs for run in runs], axis=0), [DEPTH, 0, 0], 0.03)


def test_importance_sampling_that_meets_no_failure():
    start = Mixture.even([Component.isotropic(np.array([-3.0, 0.0, 0.0]))])
    assert ImportanceSampling(plane(500), start).run() is None
