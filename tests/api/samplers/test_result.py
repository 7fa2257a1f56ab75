"""The count of solver runs, and the object that getResult returns."""

import pickle

import numpy as np
import openturns as ot
import pytest
from scipy import special

import otrosa

from helpers import close, event_of, formula, pf, sampled


def three_outputs(runs):
    def solver(x):
        runs.append(len(x))
        return np.array(x) @ [[1, 1, 0], [1, 0, 1]]

    return ot.PythonFunction(2, 3, func_sample=solver)


def system(models):
    x = ot.RandomVector(ot.Normal(2))
    outputs = [ot.CompositeRandomVector(model, x) for model in models]
    return ot.UnionEvent([ot.ThresholdEvent(y, ot.Greater(), 3.0) for y in outputs])


@pytest.mark.parametrize("wrap", [ot.Function, ot.MemoizeFunction])
def test_several_outputs_of_one_solver_cost_one_run(wrap):
    runs = []
    model = wrap(three_outputs(runs))
    event = system([model.getMarginal(1), model.getMarginal(2)])
    sampler = sampled(event, 6000, OutputFunction=model.getMarginal(0))
    assert sum(runs) <= sampler.getCallsNumber() <= 6000
    assert pf(sampler) == pytest.approx(2 * special.ndtr(-3), rel=0.1)
    sample = sampler.getConditionalSample()
    close(np.ravel(sample.getOutputSample()), np.sum(sample.getInputSample(), axis=1), 1e-12)


def test_runs_that_cannot_be_shared_are_announced_before_the_first():
    def event_on(model):
        marginals = [model.getMarginal(1), model.getMarginal(2)]
        return system([ot.MemoizeFunction(marginal) for marginal in marginals])

    runs = []
    with pytest.raises(otrosa.SetupWarning, match="2 times a point.*MemoizeFunction"):
        sampled(event_on(three_outputs(runs)), 6000)
    assert not runs
    sampled(event_on(ot.MemoizeFunction(three_outputs(runs))), 6000, BlockSize=1000)
    assert sum(runs) <= 6000


@pytest.fixture
def result():
    model = ot.MemoizeFunction(formula("a b", "0.8 * a + 0.6 * b"))
    return sampled(event_of(model, ot.Normal(2), 3.0), 20000).getResult()


def test_the_mean_point_and_importance_factors(result):
    for each in (result, pickle.loads(pickle.dumps(result))):
        close(each.getMeanPointInEventDomain(), 3.283099 * np.array([0.8, 0.6]), 0.03)
        close(each.getImportanceFactors(), [0.64, 0.36], 0.02)
    assert result.drawImportanceFactors().getDrawables().getSize() > 0


def test_the_probability_and_its_error(result):
    p, std = result.getProbabilityEstimate(), result.getStandardDeviation()
    assert abs(p - special.ndtr(-3)) < 3 * std
    assert result.getCoefficientOfVariation() == pytest.approx(std / p)
    assert result.getConfidenceLength(0.95) == pytest.approx(2 * 1.96 * std, rel=1e-3)
    assert result.getProbabilityDistribution().getMean()[0] == pytest.approx(p)
    assert result.getOuterSampling() * result.getBlockSize() == 20000
    assert result.getEvent().getThreshold() == 3.0


def test_importance_factors_are_those_of_the_failure_modes():
    sampler = sampled(event_of("abs(a)", ot.Normal(2), 3.0))
    close(sampler.getResult().getImportanceFactors(), [1, 0], 0.01)
    law = ot.Normal([0.0, 0.0], ot.CorrelationMatrix([[1.0, 0.7], [0.7, 1.0]]))
    close(sampled(event_of("a + b", law, 6.0)).getResult().getImportanceFactors(), 0.5, 0.03)
