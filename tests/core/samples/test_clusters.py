import numpy as np
import pytest

from otrosa.core.samples.clusters import FOLDS, ClusteredSample, dense_ranks

from helpers import close


def rows_of(x, weights=None, chains=None):
    weights = np.ones(len(x)) if weights is None else weights
    return ClusteredSample(list(x.T), weights, chains, range(x.shape[1]))


@pytest.fixture
def x():
    return np.random.default_rng(0).standard_normal((4000, 2))


def test_ranks_and_mid_ranks():
    ranks = dense_ranks(np.array([5.0, -1.0, 5.0, 2.0]))
    assert ranks.tolist() == [2, 0, 2, 1]
    rows = ClusteredSample([np.array([5.0, -1.0, 5.0, 2.0])], np.array([1, 2, 1, 4.0]), None, [])
    close(rows.mid_ranks(ranks), [0.125, 0.5, 0.875], 1e-12)


def test_the_variance_of_a_mean_of_independent_rows(x):
    assert rows_of(x[:50]).variance(x[:50, 0]) == pytest.approx(x[:50, 0].var(ddof=1) / 50)


def test_copies_add_nothing(x):
    copied = np.repeat(x[:50], 7, axis=0)
    rows = rows_of(copied)
    assert rows.effective_size == pytest.approx(50)
    assert rows.variance(copied[:, 0]) == pytest.approx(x[:50, 0].var(ddof=1) / 50)


def test_unequal_weights_give_the_size_of_kish(x):
    assert rows_of(x, np.tile([1.0, 3.0], 2000)).effective_size == pytest.approx(4000 * 16 / 20)


def test_chains_count_by_their_design_effect(x):
    """Rows of one chain of 10 have a correlation of 0.5, whose ranks' is 0.483."""
    chains = np.arange(4000) // 10
    common = np.random.default_rng(1).standard_normal((400, 2))[chains]
    rows = rows_of(x + common, chains=chains)
    assert rows.effective_size == pytest.approx(4000 / (1 + 9 * 0.483), rel=0.1)


def test_folds_are_even_and_keep_each_chain_whole(x):
    chains = np.arange(4000) // 20
    folds = rows_of(x, chains=chains).folds
    assert (folds.reshape(-1, 20) == folds[::20, None]).all()
    assert np.bincount(folds).tolist() == [4000 // FOLDS] * FOLDS
    close(np.bincount(rows_of(x).folds) / 4000, 1 / FOLDS, 0.025)


def test_folds_ignore_order_units_and_signs(x):
    order = np.random.default_rng(1).permutation(len(x))
    moved = np.c_[np.exp(x[:, 1]), -3 * x[:, 0]][order]
    assert (rows_of(moved).folds == rows_of(x).folds[order]).all()


def test_a_chain_that_moves_one_input_at_a_time_is_found(x):
    states = x[:400].copy()
    states[1::2, 0] = states[::2, 0]
    assert rows_of(states).cluster_count == pytest.approx(200)
