"""Errors and coverage over seeded runs of the problems."""

import time
import warnings
from functools import partial

import numpy as np
import openturns as ot

import otrosa
from otrosa.api.sample import contents_of

from page import fresh_seeds, marked, section
from problems import COSTLY, FURTHER, PROBLEMS, REFERENCE, UNSEEN, build_event

GETTERS = {
    "target": "getTargetIndices",
    "conditional": "getConditionalIndices",
    "sobol": "getIndicatorSobolIndices",
}
EXACT_DIGITS = {"target": 5e-5, "conditional": 5e-5, "sobol": 5e-5}  # half of the last one stored
LIMITS = {"probability": 0.03, "target": 0.01, "conditional": 0.015, "sobol": 0.02}


def default_run(problem):
    sampler = otrosa.FailureSampler(build_event(problem))
    sampler.setMaximumCallsNumber(problem["budget"])
    return sampler


def subset_run(problem):
    algorithm = ot.SubsetSampling(build_event(problem))
    algorithm.setKeepSample(True)
    algorithm.setBlockSize(100)
    steps = int(np.ceil(-np.log10(problem["probability"])))
    algorithm.setMaximumOuterSampling(problem["budget"] // steps // 100)
    return algorithm


def measure(build, name, seed, estimator="Adaptive", then=otrosa.ConditionalSample.Harvest):
    """One run: its errors, which intervals hold the truth, their half-widths, and its cost."""
    problem = {**PROBLEMS, **COSTLY, **UNSEEN}[name]
    ot.RandomGenerator.SetSeed(seed)
    algorithm, start = build(problem), time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        algorithm.run()
        sample = then(algorithm)
        analysis = otrosa.TargetConditionalSensitivity(sample)
        analysis.setEstimator(estimator)
        gap = sample.getProbability() - problem["probability"]
        errors = {"probability": [gap / problem["probability"]]}
        covered = {"probability": [abs(gap) < 1.96 * sample.getProbabilityStandardDeviation()]}
        widths = []
        for kind, getter in GETTERS.items():
            truth = np.array(problem[kind])
            errors[kind] = np.array(getattr(analysis, getter)()) - truth
            if estimator == "Adaptive":
                interval = getattr(analysis, getter + "Interval")()
                low, high = np.array(interval.getLowerBound()), np.array(interval.getUpperBound())
                slack = {"target": 0.002, "conditional": 0.005, "sobol": 1e-5 + 0.005 * truth}[kind]
                slack = EXACT_DIGITS[kind] if problem.get("exact") else slack
                covered[kind] = (low - slack <= truth) & (truth <= high + slack)
                widths.extend((high - low) / 2)
    return {
        "errors": errors,
        "covered": covered,
        "widths": widths,
        "calls": algorithm.getEvent().getFunction().getEvaluationCallsNumber(),
        "seconds": time.process_time() - start,
        "method": contents_of(sample).draws.method,
        "warnings": {warning.category.__name__ for warning in caught},
    }


def repeat(pool, build, name, seeds, estimator="Adaptive", **options):
    one_run = partial(measure, build, name, estimator=estimator, **options)
    runs = list(pool.map(one_run, fresh_seeds(seeds)))
    print(f"{name}: {seeds} runs", flush=True)
    return runs


def worst_error(runs, kind):
    """The root mean square over the runs, for the worst input."""
    return np.sqrt(np.mean(np.square([run["errors"][kind] for run in runs]), axis=0)).max()


def coverage(runs, kind):
    return np.mean([run["covered"][kind] for run in runs])


def table(results, factor):
    """A row per problem, with the limits times `factor`, then the mean coverage."""
    rows = []
    for name, runs in results.items():
        errors = {kind: worst_error(runs, kind) for kind in LIMITS}
        rows.append(
            [
                name,
                f"{np.mean([run['calls'] for run in runs]):,.0f}",
                *(marked(errors[kind], errors[kind] > factor * LIMITS[kind]) for kind in LIMITS),
                " ".join(f"{coverage(runs, kind):.2f}" for kind in LIMITS),
                f"{np.median([run['widths'] for run in runs]):.3f}",
            ]
        )
    means = (np.mean([coverage(runs, kind) for runs in results.values()]) for kind in LIMITS)
    rows.append(["mean", *[""] * 5, " ".join(f"{mean:.2f}" for mean in means), ""])
    header = ["Problem", "Calls", "Pf", "Target", "Conditional", "Sobol", "Coverage", "Half-width"]
    return header, rows


def sections(pool, effort):
    seeds = effort.seeds
    reference, further = (
        {name: repeat(pool, default_run, name, seeds) for name in effort.some(names)}
        for names in (REFERENCE, FURTHER)
    )
    names = effort.some(name for name in REFERENCE if name != "student")
    harvested = {name: repeat(pool, subset_run, name, seeds) for name in names}
    return [
        section(
            "Reference problems",
            f"""``FailureSampler`` and the analysis, with default settings, over {seeds} seeds. An
            error is the root mean square over the seeds for the worst input; for Pf it is
            relative. The limits are 0.03, 0.01, 0.015 and 0.02, in the order of the columns.
            Coverage is the share of 95% intervals that hold the truth, in the same order. For
            ``toy`` and ``quadratic`` it has no allowance; elsewhere the reference's own error is
            allowed for (0.002, 0.005 and 0.5% for the three indices). The half-width is the median
            over all indices.

            ``tests/benchmarks/reference.json`` defines the problems. The values of ``toy`` and
            ``quadratic`` come from quadrature, the others from millions of importance-sampling
            draws.""",
            *table(reference, 1),
        ),
        section(
            "Further problems",
            """The same on the harder problems of ``further.json``, with limits 1.5 times as wide.
            Their values come from plain histograms of very long ``FailureSampler`` runs
            (``truth.py``): independent of the estimators, but not of the sampler. Both sets of
            problems were in view while the method was developed.""",
            *table(further, 1.5),
        ),
        section(
            "Harvested subset simulations",
            """``ot.SubsetSampling`` with about the same number of calls, then the same analysis.
            Its error on Pf compares with that of ``FailureSampler`` above. The errors are larger
            because its rows are few and correlated, and the intervals widen to match. ``student``
            is left out: OpenTURNS cannot run it correctly.""",
            *table(harvested, np.inf),
        ),
    ]
