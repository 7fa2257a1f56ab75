"""A simulation's own account of its run: its estimates block after block, and why it ended."""

from __future__ import annotations

import pickle
from typing import Any

import numpy as np
import openturns as ot

from .._arrays import Array, to_sample
from .._compat import OPENTURNS_ERRORS
from ..law.goodness import private_seed
from .finished_run import FinishedRun

_SAME_ESTIMATE = 1e-6  # relative, as sums are made in another order
_RETRIES = 10  # times the run's size: a formula that raised within it will again
_MOST_RETRIES = 10**6
_SUM_ROUNDING = 1e-13  # relative


def _running_estimates(algorithm: Any) -> tuple[Array, Array]:
    """Numbers of rows, and the estimate that the run had after each."""
    result, strategy = algorithm.getResult(), algorithm.getConvergenceStrategy()
    estimates = np.array(strategy.getSample()).T[:1].ravel()
    # Which blocks a strategy remembers shows when this copy of it is given their numbers.
    strategy.setDimension(1)
    strategy.store(to_sample(np.arange(1.0, result.getOuterSampling() + 1)))
    blocks = np.array(strategy.getSample()).ravel()
    if len(blocks) != len(estimates):
        blocks = estimates = np.empty(0)
    blocks = np.r_[result.getOuterSampling(), blocks].astype(int)
    return blocks * result.getBlockSize(), np.r_[result.getProbabilityEstimate(), estimates]


def matching_starts(algorithm: Any, terms: Array) -> list[int]:
    """Where the run may start in a longer list of terms: one place for each set of failures."""
    counts, estimates = _running_estimates(algorithm)
    sums, last = np.r_[0, np.cumsum(terms, dtype=np.longdouble)], len(terms) - counts[0]
    starts, rounding = np.arange(last + 1), _SUM_ROUNDING * sums[-1]
    for count, estimate in zip(counts, estimates):
        gaps = np.abs(sums[starts + count] - sums[starts] - count * estimate)
        starts = starts[gaps <= _SAME_ESTIMATE * count * estimate + rounding]
    # Places a few safe rows apart are one run, best taken at an end of the history.
    groups = np.split(starts, np.flatnonzero(np.diff(starts) > counts[0] // 2) + 1)
    return [int(group[-1] if group[-1] == last else group[0]) for group in groups if len(group)]


def check_not_broken_off(algorithm: Any, run: FinishedRun, kept: int, law: ot.Distribution) -> None:
    """A run that raised keeps the estimate of its finished blocks, which avoid where it raises."""
    result = algorithm.getResult()
    limit = (
        algorithm.getMaximumTimeDuration() if hasattr(algorithm, "getMaximumTimeDuration") else 0
    )
    if (
        result.getOuterSampling() >= algorithm.getMaximumOuterSampling()
        or 0 <= result.getCoefficientOfVariation() <= algorithm.getMaximumCoefficientOfVariation()
        or 0 <= result.getStandardDeviation() <= algorithm.getMaximumStandardDeviation()
        or (limit > 0 and result.getTimeDuration() >= limit)
    ):
        return
    # A stop callback leaves no trace, but an error leaves a call without a row.
    records, size = run.records, result.getOuterSampling() * result.getBlockSize()
    has_lost_calls = any(
        solver.evaluation.getCallsNumber()
        > (records.histories[solver].runs if solver.is_memoized else kept or np.inf)
        for solver in records.solvers
    )
    is_formula = not any(solver.has_python for solver in records.solvers)
    if has_lost_calls or (is_formula and _can_raise(run, law, size)):
        raise ValueError(
            f"This {run.name} ended after {size} rows, before any of its limits: it seems that "
            "the model raised an error, so its rows leave out the points where it does. Repair the "
            "model and run again. If you stopped the run on purpose, say so with "
            f"setMaximumOuterSampling({result.getOuterSampling()})."
        )


def _can_raise(run: FinishedRun, law: ot.Distribution, size: int) -> bool:
    """Some releases do not count the call of a formula that raised: try a copy of it."""
    with private_seed():
        rows = law.getSample(min(_RETRIES * size, _MOST_RETRIES))
    try:
        rows = to_sample(run.from_standard(rows)) if run.proposes_in_standard_space else rows
        for function in run.recorder.functions:
            pickle.loads(pickle.dumps(function))(rows)
    except OPENTURNS_ERRORS:
        return True
    return False
