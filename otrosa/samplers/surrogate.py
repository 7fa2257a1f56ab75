"""The sampler for costly models."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array
from .._warnings import Caveat, SurrogateWarning
from ..calls.budget import BudgetedModel
from ..conditional.columns import as_problem_inputs, check_same_index
from ..harvest.design import as_output_table
from ..problem.weighted import WeightedDraws
from ..surrogate.enrichment import Learner
from .base import EventSampler

_POOR_BORDER, _POOR_INSIDE, _POOR_PROBABILITY = 0.06, 0.15, 0.08  # indices then err by about 0.04
_MOST_KNOWN = 3000  # a fit's cost grows as the cube


class SurrogateSampler(EventSampler):
    """:class:`FailureSampler` on a Gaussian process that is enriched where failure needs it.

    Each batch of true calls goes to the border of the failure domain and to its inside, where
    the conditional indices need the output to be right. It suits smooth models of up to about
    15 inputs. The surrogate's error widens the intervals, and a poor surrogate gives a
    :class:`SurrogateWarning`.

    Parameters
    ----------
    event : OpenTURNS event or Persalys limit state

    Notes
    -----
    The default budget is 300 true calls. :meth:`setBlockSize` sets the size of the batches,
    which is 8 by default. The sample's outputs are the surrogate's.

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

    def __init__(self, event: Any) -> None:
        super().__init__(event, budget=300)
        self._known: tuple[Array, Array] | None = None
        self._converged, self._reason = False, ""

    def setInitialDesign(self, inputSample: Any, outputSample: Any) -> None:
        """Start from evaluations that you already have, drawn in any way; they cost no budget."""
        problem = self._problem
        inputs = as_problem_inputs(inputSample, problem)
        check_same_index(inputSample, outputSample)
        if len(inputs) > _MOST_KNOWN:
            raise ValueError(
                f"{len(inputs)} rows are too many for a Gaussian process: pass at most 3000, "
                "those nearest to failure first of all."
            )
        self._known = inputs, as_output_table(outputSample, problem, len(inputs), "inf")
        self._options["the initial design"] = object()

    def hasConverged(self) -> bool:
        """Whether the run stopped because the surrogate was good enough."""
        self._outcome()
        return self._converged

    def getStopReason(self) -> str:
        """Why the run stopped, and the surrogate's estimated errors, in words."""
        self._outcome()
        return self._reason

    def _compute(self, model: BudgetedModel) -> WeightedDraws:
        learner = Learner(model, self._known)
        cause = learner.learn()
        draws, doubt = learner.conclude(cause), learner.doubt
        self._converged = not cause
        errors = (
            f"about {min(doubt.border, 1):.1%} of Pf may be on the wrong side of the border, "
            f"and the output's error in failure is {doubt.inside:.1%} of its spread there"
        )
        self._reason = (
            f"After {model.calls} calls, {cause or 'the surrogate is good enough'}: {errors}."
        )
        caveats: list[Caveat] = list(draws.caveats)
        if (
            doubt.border > _POOR_BORDER
            or doubt.inside > _POOR_INSIDE
            or draws.relative_error > _POOR_PROBABILITY
        ):
            text = (
                f"The surrogate is poor, with an error of {draws.relative_error:.0%} on Pf. "
                f"{self._reason} Raise the budget; for a rough model or many inputs, use "
                "FailureSampler."
            )
            caveats.append((SurrogateWarning, text))
        if not np.isfinite(learner.surrogate.values).all():
            text = (
                "Where the output is NaN or infinite is only guessed from the nearest evaluation, "
                "and the intervals leave that error out. Repair the model, or use FailureSampler."
            )
            caveats.append((SurrogateWarning, text))
        return replace(draws, caveats=tuple(caveats))
