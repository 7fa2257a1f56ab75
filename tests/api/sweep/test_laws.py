"""Every law and copula of this OpenTURNS release, plain and wrapped, against its own draws."""

import contextlib

import numpy as np
import openturns as ot
import pytest

import otrosa
from otrosa.core.compat import VERSION, find_class, transformation

from helpers import agrees_with_monte_carlo, event_of, joint, sampled, subset

pytestmark = pytest.mark.filterwarnings("ignore::otrosa.SmallSampleWarning")

DRAWS = 20000
CORRELATION = ot.CorrelationMatrix([[1, 0.6], [0.6, 1]])
# Abstract classes, and wrappers whose default form is empty and can crash OpenTURNS.
EMPTY = {
    "ArchimedeanCopula",
    "CombinationsDistribution",
    "ContinuousDistribution",
    "DistributionImplementation",
    "EllipticalDistribution",
    "MarginalDistribution",
    "ParametrizedDistribution",
    "SklarCopula",
}


def catalogue():
    """The classes that have a default form."""
    for name in sorted(set(dir(ot)) - EMPTY):
        kind = getattr(ot, name)
        if isinstance(kind, type) and issubclass(kind, ot.DistributionImplementation):
            with contextlib.suppress(IndexError, RuntimeError, TypeError):
                kind().getRealization()
                yield name


def needs(name):
    """An OpenTURNS class; without it, the test is skipped."""
    return find_class(name) or pytest.skip(f"this OpenTURNS has no {name}")


def student(dimension=2):
    return ot.Student(3.0, [0.0] * dimension, [1.0] * dimension, CORRELATION)


def with_copula(copula):
    laws = [ot.Gumbel(), ot.LogNormal(0.0, 0.4), ot.Uniform(), ot.Normal()]
    return joint(*laws[: copula.getDimension()], copula=copula)


def blocks(*laws):
    return ot.BlockIndependentDistribution(list(laws))


def two_humps():
    return ot.Mixture([ot.Normal([0, 0], [1, 1], CORRELATION), ot.Normal([2, -1], [0.5, 1])])


WRAPPED = {
    "truncated": lambda: ot.TruncatedDistribution(ot.Gumbel(), ot.Interval(-1, 4)),
    "truncated Student": lambda: ot.TruncatedDistribution(ot.Student(3.0), ot.Interval(-9, 30)),
    "truncated Poisson": lambda: ot.TruncatedDistribution(ot.Poisson(3.0), ot.Interval(1, 8)),
    "mixture": lambda: ot.Mixture([ot.Normal(), ot.Student(3.0, 2.0, 1.0)]),
    "mixture with an atom": lambda: ot.Mixture([ot.Exponential(), ot.Dirac(0.0)]),
    "exponential of a normal": lambda: ot.Normal().exp(),
    "largest of three": lambda: ot.MaximumDistribution(ot.Student(4.0), 3),
    "shifted Student": lambda: ot.Student(3.0) * 2.0 + 1.0,
    "kernel smoothing": lambda: ot.KernelSmoothing().build(ot.Gamma(2.0, 1.0).getSample(30)),
    "by mean and deviation": lambda: ot.ParametrizedDistribution(ot.GumbelMuSigma(10.0, 2.0)),
    "correlated normal": lambda: ot.Normal([1, 2], [1, 3], CORRELATION),
    "correlated Student": student,
    "uncorrelated Student": lambda: ot.Student(3.0, 2),
    "Student in a block": lambda: blocks(ot.Student(3.0), ot.Normal()),
    "Student pair in a block": lambda: blocks(student(), ot.Gumbel()),
    "blocks in blocks": lambda: blocks(blocks(student(), ot.Uniform()), ot.Poisson(2.0)),
    "Student's own copula": lambda: with_copula(student().getCopula()),
    "Student copula": lambda: with_copula(needs("StudentCopula")(4.0, CORRELATION)),
    "normal copula": lambda: with_copula(ot.NormalCopula(CORRELATION)),
    "negative Frank": lambda: with_copula(ot.FrankCopula(-4.0)),
    "Clayton and a count": lambda: joint(ot.Poisson(4.0), ot.Normal(), copula=ot.ClaytonCopula(2)),
    "copulas side by side": lambda: with_copula(
        find_class("BlockIndependentCopula")([ot.GumbelCopula(2.0), student().getCopula()])
    ),
    "mixture of copulas": lambda: with_copula(
        ot.Mixture([ot.GumbelCopula(3.0), ot.IndependentCopula(2)])
    ),
    "mixture of pairs": two_humps,
    "marginal of a law": lambda: ot.MarginalDistribution(blocks(student(), ot.Normal()), [2, 0]),
    "one marginal": lambda: ot.MarginalDistribution(joint(ot.Gumbel(), ot.Uniform()), [0]),
    "Sklar copula": lambda: with_copula(ot.SklarCopula(ot.Normal([0, 0], [1, 1], CORRELATION))),
    "Dirichlet": lambda: ot.Dirichlet([2.0, 3.0, 4.0]),
    "multinomial": lambda: ot.Multinomial(9, [0.2, 0.5]),
}
# Dependent discrete inputs, and laws without a density, have no such map. The range of the
# default InverseWishart leaves out a tenth of its draws.
MAY_BE_REFUSED = {"multinomial", "MinCopula", "MarshallOlkinCopula", "InverseWishart"}
MAY_BE_REFUSED.add("PosteriorDistribution")  # its default form contradicts its own draws
UNUSABLE = set()
if VERSION < (1, 28):  # wrong conditional quantiles; maps that crash, or take a second a point
    MAY_BE_REFUSED |= {"Dirichlet", "PlackettCopula", "marginal of a law"}
    UNUSABLE = {"BayesDistribution", "NormalGamma", "Wishart", "MarshallOlkinCopula"}
    UNUSABLE.add("KPermutationsDistribution")
    if VERSION == (1, 24):
        MAY_BE_REFUSED.add("Sklar copula")
    if VERSION >= (1, 25):
        UNUSABLE.add("marginal of a law")
SLOW = {"OrdinalSumCopula", "MaximumEntropyOrderStatisticsDistribution", "MeixnerDistribution"}


def build(name):
    if name in UNUSABLE:
        pytest.skip("this release of OpenTURNS cannot map this law")
    law = WRAPPED[name]() if name in WRAPPED else getattr(ot, name)()
    if law.getDimension() == 1:
        return joint(law, ot.Normal())
    return with_copula(law) if law.isCopula() and law.getDimension() <= 4 else law


def upper_tail_event(law):
    """The sum of the inputs on their own scales, and the outcomes of plain draws."""
    rows = np.array(law.getSample(DRAWS))
    spread = np.subtract(*np.quantile(rows, [0.9, 0.1], axis=0))
    weights = np.linspace(1, 0.4, len(spread)) / np.where(spread > 0, spread, 1)
    threshold = np.quantile(rows @ weights, 0.97) + 1e-9
    model = ot.LinearFunction([0.0] * len(weights), [0.0], ot.Matrix([weights.tolist()]))
    return event_of(model, law, threshold), rows, rows @ weights > threshold


@pytest.mark.slow
@pytest.mark.salome
@pytest.mark.parametrize("name", [*catalogue(), *WRAPPED])
def test_our_sampler(name):
    event, rows, failed = upper_tail_event(build(name))
    try:
        sample = sampled(event, 500 if name in SLOW else 1500).getConditionalSample()
    except ValueError as error:
        assert name in MAY_BE_REFUSED
        if "KernelSmoothing" in str(error):
            fitted = ot.KernelSmoothing().build(rows[:2000, :1])
            event, rows, failed = upper_tail_event(joint(fitted, ot.Normal()))
            sample = sampled(event, 1500).getConditionalSample()
        else:
            assert "FromDesign" in str(error)
            sample = otrosa.ConditionalSample.FromDesign(rows, event.getFunction()(rows), event)
    agrees_with_monte_carlo(sample, rows, failed)


@pytest.mark.slow
@pytest.mark.salome
@pytest.mark.filterwarnings("ignore::otrosa.ChainMixingWarning")
@pytest.mark.parametrize("name", WRAPPED)
def test_subset_sampling(name):
    """Its own map is wrong for Student laws, and its levels for counts."""
    event, rows, failed = upper_tail_event(build(name))
    try:
        transformation(build(name))  # where this refuses, SubsetSampling kills the process
        algorithm = subset(event, 1500)
    except (TypeError, RuntimeError):
        pytest.skip("OpenTURNS refuses this law")
    try:
        sample = otrosa.ConditionalSample.Harvest(algorithm)
    except ValueError as error:
        assert "FailureSampler" in str(error)
        is_odd = "Student" in repr(build(name)) or not build(name).isContinuous()
        assert is_odd or name in MAY_BE_REFUSED or (name == "Sklar copula" and UNUSABLE)
    else:
        agrees_with_monte_carlo(sample, rows, failed)
