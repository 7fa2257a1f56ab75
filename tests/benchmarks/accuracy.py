"""Errors over seeded runs of the named problems."""

import warnings
from functools import partial

import numpy as np
import openturns as ot

import otrosa

from page import fresh_seeds
from problems import COSTLY, PROBLEMS, build_event

GETTERS = {
    "target": "getTargetIndices",
    "conditional": "getConditionalIndices",
    "sobol": "getIndicatorSobolIndices",
}


def default_run(problem):
    sampler = otrosa.FailureSampler(build_event(problem))
    sampler.setMaximumCallsNumber(problem["budget"])
    return sampler


def allowance(problem, kind):
    """Return the reference's own error. An exact one still lacks its fifth digit."""
    if problem.get("exact"):
        return 5e-5
    sobol = 1e-5 + 0.005 * np.array(problem[kind])
    return {"target": 0.002, "conditional": 0.005, "sobol": sobol}[kind]


def measure(build, name, seed, estimator="Adaptive"):
    """Return one run's errors and its calls."""
    problem = {**PROBLEMS, **COSTLY}[name]
    ot.RandomGenerator.SetSeed(seed)
    warnings.simplefilter("ignore")
    algorithm = build(problem)
    algorithm.run()
    analysis = otrosa.TargetConditionalSensitivity(algorithm)
    analysis.setEstimator(estimator)
    errors = {k: np.array(getattr(analysis, get)()) - problem[k] for k, get in GETTERS.items()}
    ratio = algorithm.getResult().getProbabilityEstimate() / problem["probability"]
    return {"errors": {"probability": [ratio - 1], **errors}, "calls": algorithm.getCallsNumber()}


def repeat(pool, build, name, seeds, estimator="Adaptive"):
    return list(pool.map(partial(measure, build, name, estimator=estimator), fresh_seeds(seeds)))


def worst_error(runs, kind):
    """The root mean square over the runs, for the worst input."""
    return np.sqrt(np.mean(np.square([run["errors"][kind] for run in runs]), axis=0)).max()
