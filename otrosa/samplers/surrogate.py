"""The sampler for costly models."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._arrays import Array
from ..calls.budget import BudgetedModel
from ..conditional.columns import as_problem_inputs, check_same_index
from ..harvest.design import as_output_table
from ..harvest.known import Known
from ..problem.weighted import WeightedDraws
from ..surrogate.plan import sample_costly
from .base import PreciseSampler
from .start import known_from


class SurrogateSampler(PreciseSampler):
    """:class:`FailureSampler` on a Gaussian process that is enriched where failure needs it.

    Each batch of true calls goes to the border of the failure domain and to its inside, where
    the conditional indices need the output to be right. The surrogate's error widens the
    intervals. If it cannot be made good, the rest of the budget goes to true calls that are drawn
    from its failure law and weighted; with too few left for that, a :class:`SurrogateWarning`
    comes.

    Parameters
    ----------
    event : OpenTURNS event or Persalys limit state

    Notes
    -----
    The default budget is 300 true calls. :meth:`setBlockSize` sets the size of the batches,
    which is 8 at first. The table says whether the rows are true ones or the surrogate's.

    Examples
    --------
    >>> import openturns as ot, otrosa
    >>> ot.RandomGenerator.SetSeed(0)
    >>> sampler = otrosa.SurrogateSampler(otrosa.usecases.Quadratic().event)
    >>> sampler.run()
    >>> sampler.hasConverged(), sampler.getCallsNumber() < 100
    (True, True)
    """

    _smallest_budget = 0
    _start: Known | None = None

    def __init__(self, event: Any) -> None:
        super().__init__(event, budget=300)
        self._known: tuple[Array, Array] | None = None
        self._converged, self._reason = False, ""

    def setInitialDesign(self, inputSample: Any, outputSample: Any) -> None:
        """Start from evaluations that you already have, drawn in any way; they cost no budget."""
        problem = self._problem
        inputs = as_problem_inputs(inputSample, problem)
        check_same_index(inputSample, outputSample)
        self._known = inputs, as_output_table(outputSample, problem, len(inputs), "inf")
        self._options["the initial design"] = object()

    def setStartingSample(self, algorithm: Any) -> None:
        """Start from the evaluations and design points of whatever :func:`refine` takes."""
        self._start = known_from(algorithm, self._bare_problem)
        self._options["the starting sample"] = object()

    def hasConverged(self) -> bool:
        """Whether the run stopped because the surrogate was good enough."""
        self._outcome()
        return self._converged

    def getStopReason(self) -> str:
        """Why the run stopped, and the surrogate's estimated errors, in words."""
        self._outcome()
        return self._reason

    def _compute(self, model: BudgetedModel) -> WeightedDraws:
        problem, known = self._problem, self._start or Known.nothing(self._bare_problem)
        if problem is not self._bare_problem:  # the start lacks the named output
            known = replace(Known.nothing(problem), hints=known.failures(self._bare_problem))
        elif not len(known.x):
            known = replace(known, hints=known.failures(problem))
        if self._known is not None:
            if self._known[1].shape[1] != problem.width:
                raise ValueError(
                    "Call setOutputFunction before setInitialDesign, whose outputs then include it."
                )
            known = known.with_rows(*self._known)
        outcome = sample_costly(model, known.with_rows(*model.inherited()))
        self._converged, self._reason = outcome.has_converged, outcome.reason
        return self._with_shortfall(outcome.draws)
