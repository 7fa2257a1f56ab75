"""Groups of inputs whose indices are known by quadrature.

In each case, failure is s(group) + spread * Z > threshold, with Z standard normal and the law of s
known. Three more inputs are inert.
"""

import itertools
import time
import warnings
from functools import partial

import numpy as np
import openturns as ot
from scipy import special, stats

import otrosa

from page import detail, fresh_seeds, section
from problems import COSTLY, build_event
from problems import JointDistribution as Joint


def unit(size, seed=0):
    vector = np.random.default_rng(seed).normal(size=size)
    return vector / np.linalg.norm(vector)


def axes(size, count):
    return np.linalg.qr(np.random.default_rng(1).normal(size=(size, count)))[0]


def on_grid(cdf, low, high):
    edges = np.linspace(low, high, 20001)
    return (edges[1:] + edges[:-1]) / 2, np.diff(cdf(edges))


def normal(size):
    return Joint([ot.Normal()] * size)


def correlated(size):
    return ot.Normal([0.0] * size, ot.CorrelationMatrix((0.4 + 0.6 * np.eye(size)).tolist()))


def peak(x):
    """That of a stationary process of variance 1, from its sines and cosines."""
    angles = np.pi * np.outer(np.arange(1, 11), np.linspace(0, 1, 30))
    sizes = np.exp(-np.arange(10) / 3)[:, None]
    waves = np.r_[sizes * np.cos(angles), sizes * np.sin(angles)] / np.linalg.norm(sizes)
    return (x @ waves).max(axis=1)


NORMAL = on_grid(special.ndtr, -9, 9)
# The group's law, s, the values and masses of s, the spread and the threshold.
CASES = {
    "sum of 100": (normal(100), lambda x: x @ unit(100), NORMAL, 1.0, 5.2),
    "sum of 60, which decides": (normal(60), lambda x: x @ unit(60), NORMAL, 0.2, 3.7),
    "weak sum of 50": (normal(50), lambda x: x @ unit(50), NORMAL, 8.0, 28.0),
    "both tails of 40": (
        normal(40),
        lambda x: np.abs(x @ unit(40)),
        on_grid(stats.halfnorm.cdf, 0, 9),
        0.7,
        4.6,
    ),
    "amplitude of 30": (
        normal(30),
        lambda x: np.linalg.norm(x, axis=1),
        on_grid(stats.chi(30).cdf, 0, 14),
        0.6,
        8.9,
    ),
    "amplitude of 3 in 20": (
        normal(20),
        lambda x: np.linalg.norm(x @ axes(20, 3), axis=1),
        on_grid(stats.chi(3).cdf, 0, 10),
        0.7,
        5.2,
    ),
    "4 modes in 30": (
        normal(30),
        lambda x: (x @ axes(30, 4)).max(axis=1),
        on_grid(lambda s: special.ndtr(s) ** 4, -6, 9),
        0.7,
        4.7,
    ),
    "both of 2": (
        normal(2),
        lambda x: x.min(axis=1),
        on_grid(lambda s: 1 - special.ndtr(-s) ** 2, -9, 7),
        0.5,
        2.6,
    ),
    "sum of 20 exponential": (
        Joint([ot.Exponential()] * 20),
        lambda x: x.sum(axis=1),
        on_grid(stats.gamma(20).cdf, 0, 90),
        4.0,
        44.0,
    ),
    "sum of 10 dependent": (
        correlated(10),
        lambda x: x.sum(axis=1) / np.sqrt(46),
        NORMAL,
        0.8,
        4.6,
    ),
    "sum of 12 binary": (
        Joint([ot.Bernoulli(0.2)] * 12),
        lambda x: x.sum(axis=1),
        (np.arange(13), stats.binom(12, 0.2).pmf(np.arange(13))),
        1.2,
        9.0,
    ),
    "peak of a process of 20": (normal(20), peak, None, 0.5, 4.6),
    "largest of 60": (
        normal(60),
        lambda x: x.max(axis=1),
        on_grid(lambda s: special.ndtr(s) ** 60, -2, 9),
        0.5,
        5.0,
    ),
}


def truth(name):
    """The group's target and Sobol indices."""
    law, score, known, spread, threshold = CASES[name]
    if known is None:  # by a long simulation
        values = score(np.random.default_rng(0).normal(size=(4_000_000, law.getDimension())))
        known = values, np.full(len(values), 1 / len(values))
    chances = special.ndtr((known[0] - threshold) / spread)
    pf = known[1] @ chances
    return known[1] @ np.abs(chances / pf - 1) / 2, (known[1] @ chances**2 - pf**2) / (pf - pf**2)


def event_and_groups(name):
    law, score, _, spread, threshold = CASES[name]
    size = law.getDimension()
    whole = ot.BlockIndependentDistribution([law, normal(4)])
    if law.hasIndependentCopula():
        whole = Joint([whole.getMarginal(i) for i in range(size + 4)])
    whole.setDescription([f"v{i}" for i in range(size + 4)])

    def model(x):
        x = np.array(x)
        return (score(x[:, :size]) + spread * x[:, size])[:, None]

    function = ot.PythonFunction(size + 4, 1, func_sample=model)
    output = ot.CompositeRandomVector(function, ot.RandomVector(whole))
    groups = {"group": list(range(size)), "inert": [size + 1, size + 2, size + 3]}
    return ot.ThresholdEvent(output, ot.Greater(), threshold), groups


def measure(name, seed):
    ot.RandomGenerator.SetSeed(seed)
    event, groups = event_and_groups(name)
    sampler = otrosa.FailureSampler(event)
    sampler.setMaximumCallsNumber(30000)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sampler.run()
        times = [time.process_time()]
        analysis = otrosa.GroupSensitivity(sampler, groups)
        for each in (analysis, otrosa.TargetConditionalSensitivity(sampler)):
            str(each)
            times.append(time.process_time())
    found = np.array(analysis.getSummary()).reshape(2, 2, 3)  # by group, index, and bound
    return found, (times[1] - times[0]) / (times[2] - times[1])


def row(pool, name, seeds):
    """Return the worst errors on the target and the Sobol index, and the coverage."""
    found, ratios = map(np.array, zip(*pool.map(partial(measure, name), seeds)))
    exact = np.array([truth(name), (0, 0)])
    errors = np.abs(found[..., 0] - exact)[:, 0].max(axis=0)
    covered = np.mean((found[..., 1] <= exact + 1e-6) & (exact <= found[..., 2]))
    detail(name, f"Errors {errors.round(3)}, coverage {covered:.2f}, time {np.mean(ratios):.2f}")
    return *errors, covered


def sections(pool, effort):
    seeds = fresh_seeds(max(effort.seeds // 3, 1))
    target, sobol, covered = np.array([row(pool, name, seeds) for name in effort.some(CASES)]).T
    text = f"""``GroupSensitivity`` was tried on {len(target)} shapes of group with exact indices,
    over {len(seeds)} seeds. For the median shape, the worst errors were {np.median(target):.3f} on
    the target index and {np.median(sobol):.3f} on Sobol's; for the worst, {target.max():.2f} and
    {sobol.max():.2f}. Coverage was {covered.mean():.2f}, and {covered.min():.2f} at least."""
    return [section("", text)]


def bridge():
    """Five independent components in four cut sets, and the exact share of each."""
    indices, cuts = np.array([2.0, 2.2, 1.0, 2.4, 1.8]), [(0, 1), (3, 4), (0, 2, 4), (1, 2, 3)]
    inputs, names, parts = ot.RandomVector(normal(5)), list("abcde"), []
    for name, index in zip(names, indices):
        output = ot.CompositeRandomVector(ot.SymbolicFunction(names, [name]), inputs)
        parts.append(ot.ThresholdEvent(output, ot.Greater(), index))
        parts[-1].setName(name)
    states = np.array(list(itertools.product([False, True], repeat=5)))
    masses = np.where(states, special.ndtr(-indices), special.ndtr(indices)).prod(axis=1)
    masses *= np.any([states[:, cut].all(axis=1) for cut in cuts], axis=0)
    event = ot.UnionEvent([ot.IntersectionEvent([parts[k] for k in cut]) for cut in cuts])
    return event, dict(zip(names, masses @ states / masses.sum()))


def errors_of(found, box, exact, slack=0.0):
    low, high = np.array(box.getLowerBound()) - slack, np.array(box.getUpperBound()) + slack
    return np.abs(np.array(found) - exact).max(), np.mean((low <= exact) & (exact <= high))


def component_errors(kind, seed):
    ot.RandomGenerator.SetSeed(seed)
    event, exact = bridge()
    sampler = kind(event)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sampler.run()
        modes = otrosa.FailureModes(sampler)
        shares = modes.getComponentShares()
    exact = np.array([exact[name] for name in shares.getDescription()])
    return errors_of(shares, modes.getComponentSharesInterval(), exact)


def interactions(event, sampler, calls):
    sampler.run()
    analysis = otrosa.InteractionSensitivity(event, sampler)
    analysis.setMaximumCallsNumber(calls)
    analysis.run()
    return np.array(analysis.getSummary()).reshape(-1, 3)  # each index, with its bounds


def interaction_errors(name, exact, seed):
    ot.RandomGenerator.SetSeed(seed)
    event = build_event(COSTLY[name])
    sampler = otrosa.SurrogateSampler(event)
    sampler.setMaximumCallsNumber(COSTLY[name]["budget"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            found = interactions(event, sampler, 0)
        except ValueError as refusal:
            print(f"{name}, seed {seed}: refused: {refusal}", flush=True)
            return None
    box = ot.Interval(found[:, 1], found[:, 2])
    return errors_of(found[:, 0], box, exact[:, 0], (exact[:, 2] - exact[:, 1]) / 4)


def true_interactions(name):
    ot.RandomGenerator.SetSeed(0)
    event = build_event(COSTLY[name])
    sampler = otrosa.FailureSampler(event)
    sampler.setMaximumCallsNumber(200_000)
    return interactions(event, sampler, 1_500_000)


def part_sections(pool, effort):
    seeds, rows = fresh_seeds(max(effort.seeds // 5, 1)), []

    def add(question, source, runs):
        answers = list(filter(None, runs))
        worst = max((error for error, _ in answers), default=0)
        covered = ", ".join(f"{share:.2f}" for _, share in answers)
        rows.append([question, source, f"{worst:.3f}", covered, len(seeds) - len(answers)])

    for kind in (otrosa.FailureSampler, otrosa.SurrogateSampler):
        add("Components", kind.__name__, pool.map(partial(component_errors, kind), seeds))
    names = effort.some(COSTLY)
    for name, exact in zip(names, list(pool.map(true_interactions, names))):
        add("Interactions", name, pool.map(partial(interaction_errors, name, exact), seeds))
    header = ["Question", "Source", "Worst", "Coverage", "Refused"]
    detail("Components and interactions", "", header, rows)
    components, others = (max(each[2] for each in part) for part in (rows[:2], rows[2:]))
    text = f"""Over {len(seeds)} seeds, the shares of a bridge system's five components erred by
    {components} at worst. Total indices and Shapley effects on the surrogates of the costly
    problems erred by {others} at worst, against 1,700,000 true calls. For a poor surrogate, they
    were refused in {sum(each[4] for each in rows)} of {len(names) * len(seeds)} studies."""
    return [section("", text)]
