"""Other laws, failure modes, fragility and the value of information, against closed forms."""

import timeit
import warnings
from functools import partial

import numpy as np
import openturns as ot
from scipy import special

import otrosa

from law_catalogue import LAWS, Case
from page import fresh_seeds, marked, section
from problems import PROBLEMS, JointDistribution, build_event
from speed import THRESHOLD, linear_rows

SLOPES = np.array([0.8, 0.48, 0.36])
PF = special.ndtr(-3)
HAZARD = np.exp(-4.5) / np.sqrt(2 * np.pi) / PF
COSTS = 1e6, 1e8
MOST_SECONDS = 2
# The limit, and whether it is relative.
LIMITS = {
    "Derivatives": (0.03, True),
    "A bound that moves": (0.03, True),
    "Changed laws": (0.03, True),
    "Fragility": (0.05, True),
    "Value of information, first two inputs": (0.05, True),
    "Value of information, third input": (0.05, True),
    "Shares of four_branch": (0.02, False),
    "Design point": (0.05, False),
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
    for k, (name, (limit, is_relative)) in enumerate(LIMITS.items()):
        rows.append([name, limit])
        for runs, most in zip(results, (limit, np.inf)):
            value, low, high, truth = np.transpose([run[k] for run in runs], (1, 0, 2))
            error = np.sqrt(
                np.square((value - truth) / (truth if is_relative else 1)).mean(axis=0)
            ).max()
            held = np.mean((low <= truth) & (truth <= high))
            rows[-1] += [marked(error, error > most, ".3f"), marked(held, held < 0.9, ".2f")]
    whole, joint = (
        marked(each, each > MOST_SECONDS, ".1f")
        for each in map(seconds, (ot.Normal(10), JointDistribution([ot.Normal()] * 10)))
    )
    return [
        section(
            "Toward a decision",
            f"""Failure is ``0.8 a + 0.48 b + 0.36 c > 3`` for standard normal inputs; the bounds
            are those of a uniform input that fails above 0.9. Each error is the root mean square
            over {seeds} seeds for the worst value, and is relative but for the last two. Coverage
            has no allowance. The sources are ``FailureSampler`` with 30,000 calls, and a harvested
            ``ot.SubsetSampling`` with 10,000 rows a step. On 20,000 rows of 10 inputs, the slowest
            of these answers takes {joint} s with ten normal marginals, for a limit of
            {MOST_SECONDS} s. With ``ot.Normal(10)`` it takes {whole} s, as Pf then has a derivative
            in each of 45 correlations too.""",
            ["Quantity", "Limit", "Error", "Coverage", "Harvest's error", "Harvest's coverage"],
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
    undefined = ", ".join(f"``{name}``" for name, each in held.items() if np.isnan(each).any())
    text = f"""The {len(names)} laws of ``law_catalogue.py``, alone and nested, each failing from
    either side, with and without a normal copula: {len(seeds)} seeds of 5,000 weighted rows,
    against finite differences of a quadrature, with an allowance of 0.3% for its own error.
    The intervals hold {np.nanmean(everything):.1%} of the {np.isfinite(everything).sum():,}
    derivatives, and
    {means[worst]:.0%} for the worst law, ``{worst}``. Another {np.isnan(everything).sum()} are NaN,
    with their reason: some or all of those of {undefined}."""
    return [section("Derivatives in a law's parameters", text)]
