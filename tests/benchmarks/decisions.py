"""Other laws, failure modes, fragility and the value of information, against closed forms."""

import timeit
import warnings
from functools import partial

import numpy as np
import openturns as ot
from scipy import special

import otrosa

from law_catalogue import LAWS, Case
from page import detail, fresh_seeds, section
from problems import PROBLEMS, JointDistribution, build_event
from speed import THRESHOLD, linear_rows

SLOPES = np.array([0.8, 0.48, 0.36])
PF = special.ndtr(-3)
HAZARD = np.exp(-4.5) / np.sqrt(2 * np.pi) / PF
COSTS = 1e6, 1e8
# The limit, and whether it is relative.
IS_RELATIVE = {
    "Derivatives": True,
    "A bound that moves": True,
    "Changed distributions": True,
    "Fragility": True,
    "Value of information, first two inputs": True,
    "Value of information, third input": True,
    "Shares of four modes": False,
    "Design point": False,
}


def information():
    x = np.linspace(-9, 9, 18001)[:, None]
    chances = special.ndtr((SLOPES * x - 3) / np.sqrt(1 - SLOPES**2))
    costs = np.minimum(COSTS[1] * chances, COSTS[0])
    return COSTS[1] * PF - np.average(costs, 0, np.exp(-(x[:, 0] ** 2) / 2))


def four_branch_shares():
    across = np.linspace(-3.5, 3.5, 7001)
    tails = special.ndtr(-3 - 0.2 * across**2) * np.exp(-(across**2) / 2) / np.sqrt(2 * np.pi)
    masses = np.repeat([tails.mean() * 7, special.ndtr(-3.5)], 2)
    return masses / masses.sum()


def event_of(formula, marginals, threshold):
    model = ot.SymbolicFunction(list("abc"[: len(marginals)]), [formula])
    output = ot.CompositeRandomVector(model, ot.RandomVector(JointDistribution(marginals)))
    return ot.ThresholdEvent(output, ot.Greater(), threshold)


def run_of(event, is_ours):
    if is_ours:
        algorithm = otrosa.FailureSampler(event)
    else:
        algorithm = ot.SubsetSampling(event)
        algorithm.setKeepSample(True)
        algorithm.setBlockSize(100)
        algorithm.setMaximumOuterSampling(100)
    algorithm.run()
    return otrosa.ConditionalSample.Harvest(algorithm)


def triples(values, *intervals):
    ends = [
        np.concatenate([getattr(i, f"get{side}Bound")() for i in intervals])
        for side in ("Lower", "Upper")
    ]
    return np.array([np.ravel(values), *ends])


def measure(is_ours, seed):
    """By quantity, in the order of the limits: the values, their two bounds, and the truth."""
    warnings.simplefilter("ignore")
    ot.RandomGenerator.SetSeed(seed)
    sample = run_of(event_of("0.8 * a + 0.48 * b + 0.36 * c", [ot.Normal()] * 3, 3.0), is_ours)
    what_if = otrosa.PerturbedLawSensitivity(sample)
    analysis = otrosa.TargetConditionalSensitivity(sample)
    bounded = otrosa.PerturbedLawSensitivity(
        run_of(event_of("a", [ot.Uniform(0, 1)], 0.9), is_ours)
    )
    laws = ot.Normal([0.5, 0, 0], [1, 1, 1]), ot.Normal([0, 0, 0], [1.2, 1, 1])
    worth = triples(
        analysis.computeValueOfInformation(*COSTS),
        analysis.computeValueOfInformationInterval(*COSTS),
    )
    one = otrosa.FailureModes(sample)
    four = otrosa.FailureModes(run_of(build_event(PROBLEMS["four_branch"]), is_ours))
    shares = np.zeros((3, 4))
    found = triples(four.getShares(), four.getSharesInterval())[:, :4]
    shares[:, : found.shape[1]] = found
    pairs = [
        (
            triples(
                what_if.getEventProbabilitySensitivity()[:3],
                *what_if.getEventProbabilitySensitivityInterval()[:3],
            ),
            PF * HAZARD * np.c_[SLOPES, 3 * SLOPES**2].ravel(),
        ),
        (
            triples(
                bounded.getEventProbabilitySensitivity()[0],
                bounded.getEventProbabilitySensitivityInterval()[0],
            ),
            [0.1, 0.9],
        ),
        (
            triples(
                list(map(what_if.computeProbability, laws)),
                *map(what_if.computeProbabilityInterval, laws),
            ),
            special.ndtr([-2.6, -3 / np.sqrt(1 + 0.64 * 0.44)]),
        ),
        (np.array(analysis.computeFragility(0, [2.0, 3.0])).T, special.ndtr([-1.4 / 0.6, -1.0])),
        (worth[:, :2], information()[:2]),
        (worth[:, 2:], information()[2:]),
        (shares, four_branch_shares()),
        (
            triples(
                one.getStandardSpaceDesignPoints()[0], one.getStandardSpaceDesignPointsInterval()[0]
            ),
            3 * SLOPES,
        ),
    ]
    return [np.vstack(pair) for pair in pairs]


def seconds(law):
    """The longest of the answers, each from a new sample."""
    x, y = linear_rows(20000, 10)
    asks = (
        lambda s: otrosa.PerturbedLawSensitivity(s).getEventProbabilitySensitivity(),
        lambda s: str(otrosa.PerturbedLawSensitivity(s)),
        lambda s: otrosa.PerturbedLawSensitivity(s).computeProbability(
            ot.Normal([0.1] * 10, [1] * 10)
        ),
        lambda s: str(otrosa.FailureModes(s)),
        lambda s: otrosa.TargetConditionalSensitivity(s).drawFragility(0),
        lambda s: otrosa.TargetConditionalSensitivity(s).computeValueOfInformation(*COSTS),
    )

    def once(ask):
        ask(otrosa.ConditionalSample(x, y, law, special.ndtr(-THRESHOLD)))

    return max(min(timeit.repeat(partial(once, ask), number=1, repeat=2)) for ask in asks)


def sections(pool, effort):
    seeds = 2 * effort.seeds
    results = [
        list(pool.map(partial(measure, is_ours), fresh_seeds(seeds))) for is_ours in (True, False)
    ]
    rows = []
    for k, (name, is_relative) in enumerate(IS_RELATIVE.items()):
        rows.append([name])
        for runs in results:
            value, low, high, truth = np.transpose([run[k] for run in runs], (1, 0, 2))
            error = np.sqrt(
                np.square((value - truth) / (truth if is_relative else 1)).mean(axis=0)
            ).max()
            held = np.mean((low <= truth) & (truth <= high))
            rows[-1] += [f"{error:.3f}", f"{held:.2f}"]
    whole, joint = map(seconds, (ot.Normal(10), JointDistribution([ot.Normal()] * 10)))
    detail(
        "Seconds of the slowest answer", f"Ten marginals: {joint:.1f}; ot.Normal(10): {whole:.1f}"
    )
    return [
        section(
            "Other analyses",
            f"""Failure is ``0.8 a + 0.48 b + 0.36 c > 3`` for standard normal inputs; the bounds
            are those of a uniform input that fails above 0.9. Each error is the root mean square
            over {seeds} seeds for the worst value, and is relative but for the last two. Coverage
            has no allowance. The sources are ``FailureSampler`` with 30,000 calls, and an
            ``ot.SubsetSampling`` of 10,000 points a step, not refined.""",
            ["Quantity", "Error", "Coverage", "Subset's error", "Subset's coverage"],
            rows,
        )
    ]


def on_law(name, seeds):
    """For each side and copula, seed and parameter: whether the interval holds, or NaN."""
    warnings.simplefilter("ignore")
    law, held = LAWS[name](), []
    for side, rho in ((1, 0), (-1, 0), (1, 0.5), (-1, -0.5))[: 4 if law.isContinuous() else 2]:
        case = Case(law, side, rho)
        exact, probability = case.derivatives(), case.probability(case.marginal)
        for seed in seeds:
            x, y, weights = case.rows(5000, np.random.default_rng(seed))
            what_if = otrosa.PerturbedLawSensitivity(
                otrosa.ConditionalSample(x, y, case.law, probability, weights)
            )
            value, low, high = triples(
                what_if.getEventProbabilitySensitivity()[1],
                what_if.getEventProbabilitySensitivityInterval()[1],
            )
            truth = exact[: len(value)]
            slack = 0.003 * np.abs(truth)
            holds = (low - slack <= truth) & (truth <= high + slack)
            held.append(np.where(np.isnan(value), np.nan, holds))
    return np.reshape(held, (-1, len(seeds), len(value)))


def derivative_sections(pool, effort):
    names, seeds = effort.some(LAWS), fresh_seeds(max(effort.seeds // 4, 1))
    held = dict(zip(names, pool.map(partial(on_law, seeds=seeds), names)))
    everything = np.concatenate([each.ravel() for each in held.values()])
    means = {name: np.nanmean(each) for name, each in held.items() if not np.isnan(each).all()}
    worst = min(means, key=means.get)
    detail(
        "Some derivatives are NaN", [name for name, each in held.items() if np.isnan(each).any()]
    )
    text = f"""Derivatives in a parameter were compared with a quadrature for {len(names)}
    distributions, failing from either side, with and without a copula. With 0.3% allowed for the
    reference, the intervals held {np.nanmean(everything):.0%} of {np.isfinite(everything).sum():,},
    and {means[worst]:.0%} for the worst distribution. Another {np.isnan(everything).sum()} were
    NaN, with their reason."""
    return [section("", text)]
