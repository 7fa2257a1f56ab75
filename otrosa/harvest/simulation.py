"""Monte Carlo, Latin hypercubes, low-discrepancy sequences and importance sampling."""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot

from .. import _compat
from .._arrays import Array, to_sample
from ..problem.draws import Draws
from ..problem.event import Problem
from .adaptive import check_reproduces, density_ratios
from .design import keep_failures
from .study import USE_FAILURE_SAMPLER, Study

_MEMOIZE = (
    "Build the event on ot.MemoizeFunction(model), run again, and harvest before anything else "
    "calls that function (each part of a system needs its own)."
)


def from_simulation(algorithm: Any, study: Study) -> Draws:
    result = algorithm.getResult()
    size = result.getOuterSampling() * result.getBlockSize()
    if size == 0:
        raise study.not_run()
    probability = result.getProbabilityEstimate()
    history = _history(study.recorder, size)
    if history is not None:
        inputs, values = history
        ratios = _ratios(algorithm, study, inputs)
        study.require_finite(inputs[ratios > 0], values[ratios > 0, :1])
        terms = ratios * study.recorder.failed(values)
        if np.isclose(terms.mean(), probability, rtol=1e-5, atol=0) or not _kept_rows(algorithm):
            check_reproduces(
                study, terms, probability, f"Its history holds other calls. {_MEMOIZE}"
            )
            return keep_failures(study.problem, inputs, study.recorder.outputs(values), terms)
    if not _kept_rows(algorithm):
        raise ValueError(f"This {study.name} kept none of its rows. {_MEMOIZE}")
    # What OpenTURNS keeps as the output is the indicator times the weight.
    terms = np.array(algorithm.getOutputSample())[-size:, 0]
    check_reproduces(study, terms, probability, _MEMOIZE)
    inputs = study.physical(algorithm.getInputSample())[-size:]
    reason = f"setKeepSample keeps the inputs, but not the model's output. {_MEMOIZE[:-1]}"
    return keep_failures(study.problem, inputs, None, terms, no_output_reason=reason)


def _kept_rows(algorithm: Any) -> bool:
    if not isinstance(algorithm, ot.ProbabilitySimulationAlgorithm):
        return False
    try:
        return hasattr(algorithm, "getInputSample") and len(algorithm.getInputSample()) > 0
    except (RuntimeError, TypeError):  # the flag was off
        return False


def _history(problem: Problem, size: int) -> tuple[Array, Array] | None:
    """The last calls of the event's memoized functions; None if there are too few.

    A system skips its later parts once the outcome is settled: their outputs stay NaN.
    """
    first, *others = memories = [ot.MemoizeFunction(function) for function in problem.functions]
    if len(first.getInputHistory()) < size or not all(len(m.getInputHistory()) for m in memories):
        return None
    inputs = np.array(first.getInputHistory())[-size:]
    columns = [np.array(first.getOutputHistory())[-size:]]
    for memory in others:
        places = {row.tobytes(): k for k, row in enumerate(np.array(memory.getInputHistory()))}
        outputs = np.vstack([memory.getOutputHistory(), [np.nan] * memory.getOutputDimension()])
        columns.append(outputs[[places.get(row.tobytes(), -1) for row in inputs]])
    return inputs, np.hstack(columns)


def _ratios(algorithm: Any, study: Study, inputs: Array) -> Array:
    law, rows = study.problem.distribution, to_sample(inputs)
    if isinstance(algorithm, ot.PostAnalyticalImportanceSampling):
        centre = np.array(algorithm.getAnalyticalResult().getStandardSpaceDesignPoint())
        u, standard = (
            np.array(law.getIsoProbabilisticTransformation()(rows)),
            law.getStandardDistribution(),
        )
        logs = [np.array(standard.computeLogPDF(to_sample(z)))[:, 0] for z in (u, u - centre)]
        return np.exp(logs[0] - logs[1])
    experiment = algorithm.getExperiment()
    if experiment.hasUniformWeights():
        return np.ones(len(inputs))
    if "class=ImportanceSamplingExperiment" not in repr(experiment)[:200]:
        raise ValueError(
            f"The rows of this weighted experiment are not random. {USE_FAILURE_SAMPLER}"
        )
    proposal = _compat.downcast(
        experiment, ot.ImportanceSamplingExperiment()
    ).getImportanceDistribution()
    if study.is_standard:
        rows = law.getIsoProbabilisticTransformation()(rows)
    return density_ratios(study.ran.distribution, proposal, rows)
