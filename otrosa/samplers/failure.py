"""The default sampler."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._arrays import Array
from ..calls.budget import BudgetedModel
from ..problem.weighted import WeightedDraws
from ..search.precision import sample_to_precision
from .base import PreciseSampler
from .start import known_from


class FailureSampler(PreciseSampler):
    """Sample the inputs given failure, and estimate its probability, within a budget of calls.

    Nested levels and far scouts find the failure modes. Importance sampling from a fitted
    Gaussian mixture then gives independent weighted rows. If the modes are too many for it,
    Markov chains take over.

    Parameters
    ----------
    event : OpenTURNS event or Persalys limit state
        A threshold, domain, union or intersection event.

    Notes
    -----
    The default budget is 30,000 calls, and the smallest 500. A run that is stopped during its
    importance sampling keeps the finished rounds, with a :class:`ConvergenceWarning`; stopped
    earlier, it raises ``RuntimeError``.

    Examples
    --------
    >>> import openturns as ot, otrosa
    >>> ot.RandomGenerator.SetSeed(0)
    >>> sampler = otrosa.FailureSampler(otrosa.usecases.Quadratic().event)
    >>> sampler.setMaximumCallsNumber(20000)
    >>> sampler.run()
    >>> print(f"{sampler.getResult().getProbabilityEstimate():.0e}")
    1e-04
    """

    _smallest_budget = 500
    _hints: Array | None = None

    def __init__(self, event: Any) -> None:
        super().__init__(event, budget=30000)
        self._start: WeightedDraws | None = None

    def setStartingSample(self, source: Any) -> None:
        """Improve on an earlier run of the same event.

        Parameters
        ----------
        source : whatever :func:`refine` takes
            Its failure rows guide the importance sampling; the result holds new rows only. Design
            points are mere hints, and the levels are then still run.
        """
        known = known_from(source, self._bare_problem)
        self._start, self._hints = known.draws, known.failures(self._bare_problem)
        self._options["the starting sample"] = object()

    def _compute(self, model: BudgetedModel) -> WeightedDraws:
        start = self._start
        if start is not None and self._problem is not self._bare_problem:
            start = replace(start, nominal=None, levels=())  # they hold another output
        return self._with_shortfall(model.declared(sample_to_precision(model, start, self._hints)))
