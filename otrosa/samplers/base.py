"""What the samplers share: a conditional sample and a probability as their result."""

from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from .._arguments import as_real
from .._messages import Message, warn
from ..calls.runner import ModelRunner
from ..conditional.contents import Contents
from ..conditional.sample import ConditionalSample, sample_of
from ..display.graphs import draw_progress
from ..harvest.evidence import Evidence
from ..problem.event import as_problem
from ..problem.policy import Policy
from ..problem.weighted import WeightedDraws
from .result import SamplerResult


class Sampler(ModelRunner[WeightedDraws]):
    """A runner whose outcome is a set of draws."""

    def run(self) -> None:
        """Call the model. The seed is drawn from ``ot.RandomGenerator``.

        Raises
        ------
        FailureNotFoundError
            If the budget ends with no failure, or too few to weigh.
        RuntimeError
            If the model gives NaN with no policy, or the run is stopped too early for a result.
        ValueError
            If the law cannot be sampled, or the checkpoint belongs to another study.
        """
        super().run()
        warn(*self._outcome().caveats)

    def getConditionalSample(self) -> ConditionalSample:
        """The rows found, with their weights, chains and probability."""
        origin = (
            f"The failures were drawn by otrosa's {type(self).__name__}, with "
            f"{self.getCallsNumber():,} runs of the model."
        )
        return sample_of(self._contents(replace(self._outcome(), origin=origin)))

    def _contents(self, draws: WeightedDraws) -> Contents:
        return Contents.of(draws, self._problem)

    def drawProgress(self) -> ot.Graph:
        """The probability reached, against the number of model calls."""
        self._outcome()
        return draw_progress(self._model.trace if self._model else [])


class EventSampler(Sampler):
    """A sampler of the inputs given an event."""

    def __init__(self, event: Any, budget: int) -> None:
        self._bare_problem = as_problem(event)
        super().__init__(self._bare_problem, budget)
        self._start = Evidence.empty(Policy(self._bare_problem))

    def _contents(self, draws: WeightedDraws) -> Contents:
        assert self._model is not None
        x, values = self._model.history()
        evidence = self._start.under(self._model.policy).with_drawn(x, values, np.zeros(len(x)))
        # The starting run's weights go with its draws, which these replace.
        evidence = replace(evidence, draws=draws, weights=np.zeros(len(evidence.x)))
        return Contents.of(draws, self._problem, evidence=evidence)

    def getEvent(self) -> Any:
        """The failure event."""
        return self._problem.event

    def setOutputFunction(self, function: ot.Function) -> None:
        """Name the output that the conditional indices are about.

        A system event has none of its own. It is evaluated at every point, with the event.

        Parameters
        ----------
        function : ot.Function
            From the physical inputs to one output. By default, the event's own.

        Raises
        ------
        ValueError
            If it has other dimensions.
        """
        self._problem = self._bare_problem.with_output(function)
        self._options["the output function"] = object()

    def getResult(self) -> ot.ProbabilitySimulationResult:
        """The failure probability and its variance, as an OpenTURNS simulation gives them."""
        draws, seconds = self._outcome(), self._model.seconds if self._model else 0.0
        return SamplerResult(self._problem, draws, self.getCallsNumber(), seconds)


class PreciseSampler(EventSampler):
    """A sampler that can stop at a precision."""

    _takes_unknown = True

    def setMaximumCoefficientOfVariation(self, coefficient: float) -> None:
        """Stop once Pf is this precise.

        If the budget ends first, a :class:`ConvergenceWarning` comes.

        Parameters
        ----------
        coefficient : float
            The standard deviation of Pf over Pf: 0.05 for 5%. The default, 0, sets no limit.

        Raises
        ------
        ValueError
            If it is negative.
        """
        if (value := as_real(coefficient, "The coefficient of variation")) < 0:
            raise ValueError(f"The coefficient of variation must not be negative, got {value}.")
        self._settings = replace(self._settings, precision=value)

    def getMaximumCoefficientOfVariation(self) -> float:
        """The precision to stop at, or 0."""
        return self._settings.precision

    def _with_shortfall(self, draws: WeightedDraws) -> WeightedDraws:
        if not 0 < self._settings.precision < draws.relative_error:
            return draws
        text = (
            f"The coefficient of variation of Pf is {draws.relative_error:.2g}, above the "
            f"{self._settings.precision:g} asked for. Raise the budget with setMaximumCallsNumber."
        )
        return draws.with_caveats(Message("convergence.imprecise", text))
