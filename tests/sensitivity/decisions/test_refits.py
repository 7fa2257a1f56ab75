"""The predictive probability, and the families that can be refitted."""

import numpy as np
import openturns as ot
import pytest
from scipy import special, stats

from otrosa import ConditionalSample, ParameterUncertainty, PerturbedLawSensitivity
from otrosa.sensitivity.decisions.refits import inverted, refittable

from helpers import close, covers, event_of, joint, sampled


def tail(marginal, mass, is_upper=False):
    """The exact failures of an input in one of its tails, beside an idle input."""
    rng = np.random.default_rng(0)
    x = np.array(marginal.computeQuantile((mass * rng.random(2000)).tolist(), is_upper))
    inputs = np.c_[x, rng.normal(size=2000)]
    return ConditionalSample(inputs, x, joint(marginal, ot.Normal()), mass)


def assert_mean(uncertainty, truth):
    assert uncertainty.getMeanProbability() == pytest.approx(truth, rel=0.1)
    assert covers(uncertainty.getMeanProbabilityInterval(), [truth]).all()


@pytest.mark.parametrize(("count", "truth"), [(6, 1e-3), (20, 1.3e-6)])
def test_a_normal_input_has_students_mean_probability(count, truth):
    gap = stats.t.isf(truth, count - 1) * np.sqrt(1 + 1 / count)
    assert_mean(ParameterUncertainty(tail(ot.Normal(), special.ndtr(-gap)), {0: count}), truth)


def test_a_gumbel_load_agrees_with_a_large_bootstrap():
    x = np.random.default_rng(0).gumbel(size=(200000, 10))
    scales = np.pi / np.sqrt(6) / x.std(axis=1, ddof=1)
    truth = stats.gumbel_r.sf(9, np.euler_gamma - scales * x.mean(axis=1), scales).mean()
    uncertainty = ParameterUncertainty(tail(ot.Gumbel(1, 0), stats.gumbel_r.sf(9), True), {0: 10})
    assert_mean(uncertainty, truth)
    assert f"{uncertainty.getMeanProbabilityInterval().getUpperBound()[0]:.2e}" in str(uncertainty)


def test_a_lognormal_refit_would_have_given_the_fitted_moments():
    dist, z = ot.Distribution(ot.LogNormal(0, 0.2)), np.random.default_rng(0).normal(size=(5, 10))
    mean, std = dist.getMean()[0], dist.getStandardDeviation()[0]
    for scores, (shift, stretch) in zip(z, inverted(dist, np.exp(0.2 * z), 10)):
        mu, sigma, _ = ot.LogNormalMuSigma(mean + std * shift, std * stretch).evaluate()
        data = np.exp(mu + sigma * scores)
        close([data.mean(), data.std(ddof=1)], [mean, std], 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("rho", [0.0, 0.6])
def test_two_fitted_inputs(rho):
    rng, counts, slopes = np.random.default_rng(0), np.array([12, 20]), np.array([1, -1.5])
    matrix = np.array([[1, rho], [rho, 1]])
    limit = 3.8 * np.sqrt(slopes @ matrix @ slopes)
    scaled = slopes * np.sqrt((counts - 1) / rng.chisquare(counts - 1, (400000, 2)))
    variances = (scaled @ matrix * scaled + scaled**2 / counts).sum(axis=1)
    law = ot.Normal([0, 0], [1, 1], ot.CorrelationMatrix(matrix.tolist()))
    source = sampled(event_of("a - 1.5 * b", law, limit), 20000)
    truth = special.ndtr(-limit / np.sqrt(variances)).mean()
    assert_mean(ParameterUncertainty(source, {0: 12, 1: 20}), truth)


@pytest.mark.parametrize(
    "moments", [ot.WeibullMinMuSigma(10, 3, 1), ot.LogNormalMuSigmaOverMu(10, 0.3, 0)]
)
def test_a_parametrized_distribution_stays_in_its_family(moments):
    laws = moments.getDistribution(), ot.ParametrizedDistribution(moments)
    plain, parametrized = (PerturbedLawSensitivity(tail(law, 1e-3)).getSummary() for law in laws)
    np.testing.assert_allclose(parametrized, plain, rtol=1e-4)
    for law in (laws[1], ot.TruncatedDistribution(laws[1], ot.Interval(1.5, 40.0))):
        close(refittable("a", ot.Distribution(law)).getParameter(), laws[0].getParameter(), 1e-9)


def test_a_parametrized_gumbel_of_minima_can_be_refitted():
    law = ot.Distribution(ot.ParametrizedDistribution(ot.GumbelMuSigma(-10, 1)) * -1.0)
    assert refittable("a", law).getMean()[0] == pytest.approx(10)
