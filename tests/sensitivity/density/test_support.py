import numpy as np
import pytest
from scipy import stats

import otrosa
from otrosa.core.samples.clusters import FOLDS, ClusteredSample
from otrosa.sensitivity.density.ratio import fit_ratio
from otrosa.sensitivity.indices.dependence import copula_grid, dependences
from otrosa.sensitivity.indices.divergences import as_divergence

from helpers import bounds, close, copula_grid_of, sampled

RNG = np.random.default_rng
TAIL = stats.truncnorm(2, np.inf)
# Each has the distribution of X, that of Y given x, and a range that holds Y.
EDGES = {
    "sum": (stats.expon(), lambda x: stats.expon(x, 4), (0, 50)),
    "product": (TAIL, lambda x: stats.uniform(x, 2 * x), (2, 18)),
    "fold": (stats.uniform(0, 9), lambda x: stats.halfnorm(np.sin(x), 3), (-1, 16)),
}


def by_quadrature(marginal, given, limits, divergence):
    x = marginal.ppf((np.arange(500) + 0.5) / 500)
    masses = np.diff(given(x[:, None]).cdf(np.linspace(*limits, 4000)))
    output = masses.mean(axis=0)
    return divergence.phi(masses / (output + 1e-300)).mean(axis=0) @ output


def index_of(x, y, divergence):
    return dependences(ClusteredSample([x, y], np.ones(len(x)), None, [0, 1]), divergence)[0]


@pytest.mark.parametrize("name", ["TotalVariation", "Hellinger"])
@pytest.mark.parametrize("edge", EDGES)
def test_a_hard_edge_leaves_no_bias(edge, name):
    (marginal, given, _), divergence, found = EDGES[edge], as_divergence(name), []
    for rng in map(RNG, range(12)):
        x = marginal.rvs(10000, random_state=rng)
        found.append(index_of(x, given(x).rvs(random_state=rng), divergence))
    exact = by_quadrature(*EDGES[edge], divergence)
    close(np.mean([each.value for each in found]), exact, 0.005)
    assert all(low < exact < high for low, high in (each.interval(0.95) for each in found))


@pytest.mark.slow
def test_the_conditional_index_of_the_toy_is_not_biased():
    given_failure = stats.truncnorm(3, np.inf), lambda x: stats.halfnorm(x, 5**0.5), (3, 16)
    exact = by_quadrature(*given_failure, as_divergence("TotalVariation"))
    event = otrosa.usecases.Toy().event
    analyses = [otrosa.TargetConditionalSensitivity(sampled(event, 30000)) for _ in range(10)]
    close(np.mean([each.getConditionalIndices()[0] for each in analyses]), exact, 0.004)
    ends = [bounds(each.getConditionalIndicesInterval()) for each in analyses]
    assert sum(low[0] < exact < high[0] for low, high in ends) >= 9


def test_the_fit_is_a_copula_with_the_void_of_the_sample():
    """For two uniform terms, the two empty corners have an area of 1/6 each."""
    x, other = RNG(0).random((2, 10000))
    grid = copula_grid_of(x, x + other)
    ratio = fit_ratio(grid).ratios[FOLDS]
    close(grid.reference[ratio < 1e-6].sum(), 1 / 3, 0.015)
    close((ratio * grid.reference).sum(axis=1), grid.first.reference, 1e-4)


def test_a_thin_tail_is_no_void_for_a_divergence_that_is_infinite_there():
    """The reverse Kullback-Leibler divergence of a normal copula, of correlation 0.5."""
    exact, divergence = 1 / 3 + np.log(3 / 4) / 2, as_divergence("ReverseKullbackLeibler")
    for rng in map(RNG, range(6)):
        x, noise = rng.standard_normal((2, 300))
        close(index_of(x, x + 3**0.5 * noise, divergence).value, exact, 0.1)


def test_the_gaps_between_heavy_points_are_no_voids():
    """Two independent normal variables, drawn 0.6 standard deviations too high."""
    for rng in map(RNG, range(40)):
        x, y = rng.standard_normal((2, 2000))
        sample = ClusteredSample([x, y], np.exp(-0.6 * (x + y)), None, [0, 1])
        assert fit_ratio(copula_grid(sample, 0)).ratios[FOLDS].min() > 1e-30
