"""OpenTURNS' kinds of event and its experiments, against plain Monte Carlo."""

import numpy as np
import openturns as ot
import pytest

import otrosa
from otrosa.core.compat import VERSION

from helpers import agrees_with_monte_carlo, event_of, formula, joint, sampled, simulated, subset

pytestmark = pytest.mark.filterwarnings("ignore::otrosa.SmallSampleWarning")

LAW = joint(ot.Normal(), ot.Gumbel(), ot.Uniform(-1, 1))
NAMES = "a b c"


def half_open(lower, upper):
    finite = np.isfinite([lower, upper]).tolist()
    return ot.Interval(*np.nan_to_num([lower, upper], posinf=0, neginf=0).tolist(), *finite)


def bounded(domain):
    domain.setLowerBound([0.0, 0.0])
    domain.setUpperBound([9.0, 2.5])
    return domain


def triangle():
    mesh = ot.Mesh([[1.0, -1.0], [4.0, 1.0], [1.5, 3.0]], ot.IndicesCollection([[0, 1, 2]]))
    return ot.MeshDomain(mesh)


def events():
    """Each event, with its rule written apart."""
    x = ot.RandomVector(LAW)

    def output(*formulas):
        return ot.CompositeRandomVector(ot.MemoizeFunction(formula(NAMES, *formulas)), x)

    def beyond(text, operator, threshold):
        return ot.ThresholdEvent(output(text), operator, threshold)

    def within(domain):
        return ot.DomainEvent(output("a", "b"), domain)

    def product():
        return ot.LevelSet(formula("u v", "u * v"), ot.Greater(), 2.0)

    box, inf = half_open([1.0, 0.5], [np.inf, 3.0]), np.inf
    other = half_open([-inf, 3.5], [inf, inf])
    high, far = beyond("a", ot.Greater(), 1.7), beyond("b", ot.Greater(), 3.0)
    nested = ot.CompositeRandomVector(formula("u v", "u + v"), output("a", "b"))
    return {
        "less": (lambda: beyond("a + c", ot.Less(), -2.0), "a + c < -2"),
        "at least": (lambda: beyond("rint(b)", ot.GreaterOrEqual(), 3.0), "np.rint(b) >= 3"),
        "more than": (lambda: beyond("rint(b)", ot.Greater(), 3.0), "np.rint(b) > 3"),
        "at most": (lambda: beyond("rint(a)", ot.LessOrEqual(), -2.0), "np.rint(a) <= -2"),
        "nested": (lambda: ot.ThresholdEvent(nested, ot.Greater(), 4.0), "a + b > 4"),
        "band": (
            lambda: ot.ThresholdEvent(output("a"), ot.Interval(1.5, 2)),
            "abs(a - 1.75) < .25",
        ),
        "box": (lambda: ot.ThresholdEvent(output("a", "b"), box), "(a > 1) & (b > .5) & (b < 3)"),
        "interval": (lambda: within(box), "(a > 1) & (b > .5) & (b < 3)"),
        "level set": (lambda: within(product()), "a * b > 2"),
        "bounded level set": (lambda: within(bounded(product())), None),
        "mesh": (lambda: within(triangle()), None),
        "complement": (lambda: within(ot.DomainComplement(ot.Interval([-2, -3], [3, 4]))), None),
        "domain union": (lambda: within(ot.DomainUnion([box, other])), None),
        "domain intersection": (lambda: within(ot.DomainIntersection([box, product()])), None),
        "union": (lambda: ot.UnionEvent([high, far]), "(a > 1.7) | (b > 3)"),
        "intersection": (
            lambda: ot.IntersectionEvent(
                [beyond("a", ot.Greater(), 1), beyond("c", ot.Less(), -0.5)]
            ),
            "(a > 1) & (c < -0.5)",
        ),
        "nested system": (
            lambda: ot.UnionEvent([ot.IntersectionEvent([high, beyond("c", ot.Less(), 0)]), far]),
            "(a > 1.7) & (c < 0) | (b > 3)",
        ),
    }


def with_plain_draws(name):
    build, rule = events()[name]
    event, rows = build(), np.array(LAW.getSample(40000))
    if rule is None:
        return event, rows, np.array(event.getDomain().contains(rows[:, :2].tolist()), dtype=bool)
    return event, rows, eval(rule, {"np": np, **dict(zip("abc", rows.T))})


@pytest.mark.parametrize("name", events())
def test_event_in_our_sampler(name):
    event, rows, failed = with_plain_draws(name)
    agrees_with_monte_carlo(sampled(event, 3000), rows, failed)


@pytest.mark.parametrize("name", events())
def test_event_in_a_simulation(name):
    event, rows, failed = with_plain_draws(name)
    try:
        algorithm = simulated(event, size=10000)
    except RuntimeError:
        pytest.skip("OpenTURNS refuses this event")
    agrees_with_monte_carlo(algorithm, rows, failed)


def hypercube(reshuffles=False, shifts=True):
    experiment = ot.LHSExperiment()
    experiment.setAlwaysShuffle(reshuffles)
    experiment.setRandomShift(shifts)
    return experiment


def sequence(kind, randomize=False):
    experiment = ot.LowDiscrepancyExperiment(kind(), 1, False)
    experiment.setRandomize(randomize)
    return experiment


# Each with a word of its refusal, if it may be refused.
EXPERIMENTS = {
    "Monte Carlo": (ot.MonteCarloExperiment, None),
    "hypercube": (hypercube, "setAlwaysShuffle"),
    "centred hypercube": (lambda: hypercube(shifts=False), "setAlwaysShuffle"),
    "reshuffled hypercube": (lambda: hypercube(True), None),
    "Sobol": (lambda: sequence(ot.SobolSequence), None),
    "random Sobol": (lambda: sequence(ot.SobolSequence, True), None),
    "Halton": (lambda: sequence(ot.HaltonSequence), None),
    "Faure": (lambda: sequence(ot.FaureSequence), "dependence" if VERSION < (1, 28) else None),
    "restarted Sobol": (lambda: ot.LowDiscrepancyExperiment(ot.SobolSequence(), 1, True), "block"),
    "importance": (lambda: ot.ImportanceSamplingExperiment(ot.Normal([1, 2, 0], [1, 2, 1])), None),
}


@pytest.mark.filterwarnings("ignore::otrosa.ChainMixingWarning")
@pytest.mark.parametrize("algorithm", ["simulation", "subset"])
@pytest.mark.parametrize("name", EXPERIMENTS)
def test_experiment(name, algorithm):
    build, word = EXPERIMENTS[name]
    event = event_of(ot.MemoizeFunction(formula(NAMES, "a + b")), LAW, 4.0)
    rows = np.array(LAW.getSample(40000))
    if algorithm == "simulation":
        run = simulated(event, build(), 10000)
    else:
        run = subset(event, 3000, run=False)
        if not hasattr(run, "setInitialExperiment"):
            pytest.skip("needs a newer OpenTURNS")
        try:
            run.setInitialExperiment(build())
            run.run()
        except (TypeError, RuntimeError):
            pytest.skip("OpenTURNS refuses this experiment")
    try:
        sample = otrosa.ConditionalSample.Harvest(run)
    except ValueError as error:
        assert word is not None and word in str(error), error
    else:
        agrees_with_monte_carlo(sample, rows, rows[:, 0] + rows[:, 1] > 4)
        assert otrosa.TargetConditionalSensitivity(sample).getTargetIndices()[2] < 0.2
