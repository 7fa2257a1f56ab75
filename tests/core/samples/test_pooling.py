import numpy as np
import pytest

from otrosa.core.samples.pooling import compare, pool
from otrosa.core.samples.weighted import ErrorBudget, WeightedDraws

from helpers import close


def estimate(probability, error, rows=2, chains=None):
    inputs = np.full((rows, 1), probability or 0.0)
    return WeightedDraws(
        inputs, inputs[:, 0], np.ones(rows), chains, probability, ErrorBudget(error)
    )


def test_estimates_are_compared_by_their_ratio_and_errors():
    assert compare(estimate(1e-5, 0.03), estimate(1.2e-5, 0.04)) == 0  # 3.6 deviations
    assert compare(estimate(1e-5, 0.03), estimate(1.3e-5, 0.04)) == -1  # 5.2
    assert compare(estimate(1.3e-5, 0.04), estimate(1e-5, 0.03)) == 1
    assert compare(estimate(None, 0.0), estimate(1e-5, 0.1)) == -1


def test_pooling_by_precision():
    pooled = pool([estimate(1.0e-3, 0.1), estimate(1.0e-3, 0.2)])
    assert pooled.probability == pytest.approx(1e-3)
    assert pooled.relative_error == pytest.approx((0.1**-2 + 0.2**-2) ** -0.5)
    close(pooled.weights, [0.4, 0.4, 0.1, 0.1], 1e-12)
    assert pooled.chains is None and len(pooled.outputs) == 4


def test_pooling_by_given_shares_and_sizes():
    parts = estimate(1e-3, 0.1), estimate(3e-3, 0.2)
    pooled = pool(parts, np.array([3.0, 1.0]))
    assert pooled.probability == pytest.approx(1.5e-3)
    assert pooled.relative_error == pytest.approx(np.hypot(0.75e-4, 1.5e-4) / 1.5e-3)
    close(pooled.weights, 0.25, 1e-12)
    close(pool(parts, sizes=np.array([9.0, 1.0])).weights, [0.45, 0.45, 0.05, 0.05], 1e-12)


def test_pooled_chains_stay_apart():
    chained = estimate(1e-3, 0.1, 3, np.array([0, 0, 1]))
    assert list(pool([chained, estimate(1e-3, 0.1), chained]).chains) == [0, 0, 1, 2, 3, 4, 4, 5]
