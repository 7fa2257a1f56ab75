"""A sampler's result, in the class that OpenTURNS' simulations give."""

from typing import Any

import numpy as np
import openturns as ot

from .._arrays import normalized, to_point, to_sample
from .._compat import transformation
from .._messages import UndefinedResultError
from ..conditional.contents import Contents
from ..law.gaussian import native_gap
from ..problem.event import Problem
from ..problem.weighted import WeightedDraws

_CLEAR_MEAN = 1 / 3  # of the rows' excess distance; the mean of a single mode is at nearly 1
_CLEAR_OF_NOISE = 10  # the mean's square, in its own variances


class SamplerResult(ot.ProbabilitySimulationResult):
    """OpenTURNS would read the mean point from the model's history, whose rows need weights."""

    def __init__(self, problem: Problem, draws: WeightedDraws, calls: int, seconds: float) -> None:
        self._arguments = problem, draws, calls, seconds
        self._problem, self._draws = problem, draws
        probability = draws.probability or 0.0
        # Other classes of OpenTURNS read that history too, through the event: they get none.
        has_history = any(len(ot.MemoizeFunction(f).getInputHistory()) for f in problem.functions)
        event = ot.ProbabilitySimulationAlgorithm().getEvent() if has_history else problem.event
        super().__init__(event, probability, (probability * draws.relative_error) ** 2, calls, 1)
        if hasattr(self, "setTimeDuration"):
            self.setTimeDuration(seconds)

    def __reduce__(self) -> Any:
        return type(self), self._arguments

    def getEvent(self) -> Any:
        return self._problem.event

    def getStandardDeviation(self) -> float:
        return float(np.sqrt(self.getVarianceEstimate()))

    def getCoefficientOfVariation(self) -> float:
        return self._draws.relative_error

    def getMeanPointInEventDomain(self) -> ot.Point:
        return ot.Point(normalized(self._draws.weights) @ self._draws.inputs)

    def getImportanceFactors(self) -> ot.PointWithDescription:
        """The squared direction cosines of the mean point, in standard space."""
        problem, law = self._problem, self._problem.distribution
        if not law.isContinuous():
            raise UndefinedResultError(
                "Importance factors need continuous inputs: use TargetConditionalSensitivity."
            )
        contents, rng = Contents(self._draws, law, problem.names), np.random.default_rng(0)
        u, rows = problem.space.to_gaussian(contents.positive.inputs, rng), contents.rows
        signal, noise = np.square(rows.weights @ u).sum(), sum(map(rows.variance, u.T))
        excess = rows.weights @ np.square(u).sum(axis=1) - u.shape[1]
        if signal < max(_CLEAR_MEAN**2 * excess, _CLEAR_OF_NOISE * noise):
            raise UndefinedResultError(
                "Importance factors would be noise: the failures lie on several sides of the "
                "inputs' centre, and their mean points nowhere. Use TargetConditionalSensitivity."
            )
        mean = np.array([self.getMeanPointInEventDomain()])
        if native_gap(law, from_gaussian=False):
            centre = problem.space.to_gaussian(mean, rng)[0]
        else:
            centre = np.array(transformation(law)(to_sample(mean)))[0]
        return to_point(np.square(centre) / (centre @ centre), problem.names)

    def drawImportanceFactors(self) -> ot.Graph:
        factors = self.getImportanceFactors()
        return ot.SobolIndicesAlgorithm.DrawImportanceFactors(factors, "Importance factors")
