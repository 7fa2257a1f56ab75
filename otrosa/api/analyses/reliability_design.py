"""What must change, and by how much, for a target reliability index."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from ...core.arguments import as_real
from ...core.messages import Message, Remedy, in_full, warn
from ...core.samples.contents import Contents
from ...display.graphs import draw_design
from ...display.table import Column, Table
from ...model.budget import BudgetedModel, Settings
from ...study.design_search import Design, Goal, find_design
from ..entrance import presented, refusing
from ..runner import ModelRunner
from ..sample import ConditionalSample, sample_of
from ..samplers.refinement import start_of
from .base import Analysis, as_interval

_DRAWN = 9  # The curve is read at so many even values, beside those that the search needed.


class ReliabilityDesign(ModelRunner[Design], Analysis):
    """The value of a dimension, a strength or a threshold that gives a target reliability index.

    It starts from all the evaluations of a finished study, and calls the model near the design,
    where it also looks for failure modes that the first study did not have.

    Parameters
    ----------
    source : object
        A finished run, an otrosa sampler, or a sample that :func:`refine` or :func:`reassess`
        returned. Its policy for crashed runs is kept.
    change : callable
        It takes a value, and returns the inputs' distribution, or a number that is the threshold.
        It must not change the model.
    lower, upper : float
        The bounds of the value. Of several that meet the target, the nearest to the source's is
        taken.

    Notes
    -----
    The default budget is 300 calls, and none if the source is a table. :meth:`run` raises
    :class:`UndefinedResultError` if the bounds cannot reach the target, with their best.

    Examples
    --------
    >>> import openturns as ot, otrosa
    >>> ot.RandomGenerator.SetSeed(0)
    >>> def law(strength):
    ...     return ot.Normal([strength, 5.0], [0.6, 0.8])
    >>> model = ot.SymbolicFunction(["strength", "load"], ["load - strength"])
    >>> output = ot.CompositeRandomVector(model, ot.RandomVector(law(8.0)))
    >>> sampler = otrosa.SurrogateSampler(ot.ThresholdEvent(output, ot.Greater(), 0.0))
    >>> sampler.run()
    >>> design = otrosa.ReliabilityDesign(sampler, law, 7.0, 12.0)
    >>> design.setTargetReliabilityIndex(4.7)
    >>> design.run()
    >>> print(f"{design.getValue():.1f}")
    9.7
    """

    _smallest_budget = 0
    _takes_unknown = True
    _name = "value"

    def __init__(
        self, source: Any, change: Callable[[float], Any], lower: float, upper: float
    ) -> None:
        if not callable(change):
            raise TypeError(
                "change must be a function of the value, which returns a distribution or a "
                "threshold. Check the order of the arguments."
            )
        self._evidence = start_of(source)[0]
        problem, policy = self._evidence.problem, self._evidence.policy
        low = as_real(lower, "lower")
        self._goal = Goal(problem, change, low, as_real(upper, "upper", low), np.nan)
        for value in (self._goal.lower, self._goal.upper):
            self._goal.at(value)
        super().__init__(problem, budget=300 * problem.has_model)
        self._settings = Settings.of(self._settings.budget, policy)

    def setTargetReliabilityIndex(self, index: float) -> None:
        """Set the reliability `index` that the design must have, such as 3.8. It lies below 8."""
        self._goal = replace(
            self._goal, target=as_real(index, "The target reliability index", 0, 8)
        )
        self._options["the target"] = self._goal.target

    def run(self) -> None:
        """Call the model, and find the design. The seed is drawn from ``ot.RandomGenerator``."""
        if np.isnan(self._goal.target):
            raise RuntimeError("There is no target: call setTargetReliabilityIndex first.")
        if self._settings.budget and not self._problem.has_model:
            raise ValueError("This source holds no model, so it can make no call. Allow none.")
        super().run()
        warn(*self._caveats())

    def _compute(self, model: BudgetedModel) -> Design:
        remedy = Remedy.RAISE_BUDGET if self._problem.has_model else Remedy.ADD_RUNS
        with refusing(remedy):
            found = find_design(model, self._goal, replace(self._evidence, policy=model.policy))
        origin = (
            f"The design was found from an earlier study, with {model.calls:,} new runs of the "
            "model."
        )
        contents = presented(found.contents, remedy, origin=origin, checksums=())
        return replace(found, contents=contents)

    def getValue(self) -> float:
        """Return the value at which the reliability index is the target."""
        return float(self._outcome().value)

    def _bounds(self) -> tuple[float, float]:
        return self._outcome().bounds(self._goal, self._level)

    def getValueInterval(self) -> ot.Interval:
        """Return a confidence interval of :meth:`getValue`, from the error of Pf at the design."""
        return as_interval(np.array([self._bounds()]))

    def getConditionalSample(self) -> ConditionalSample:
        """Return the failures at the design, for any analysis. They keep all the evaluations."""
        return sample_of(self._outcome().contents)

    def drawReliabilityIndex(self) -> ot.Graph:
        """Return the reliability index against the value, with the target and the design.

        The curve is the surrogate's. Only near the design has the model confirmed it.
        """
        found, goal = self._outcome(), self._goal
        values = sorted({found.value, *np.linspace(goal.lower, goal.upper, _DRAWN).tolist()})
        curve = np.array([(value, found.curve(value)) for value in values])
        return draw_design(self._name, curve, goal.target, found.value, self._bounds())

    def _failures(self) -> Contents:
        return self._outcome().contents

    def _caveats(self) -> list[Message]:
        return list(self._failures().draws.caveats)

    def _graphs(self) -> list[ot.Graph]:
        return [self.drawReliabilityIndex()]

    def _table(self) -> Table:
        (low, high), value = self._bounds(), self.getValue()
        finding = (
            f"For a reliability index of {self._goal.target:g}, the {self._name} must be "
            f"{in_full(value)}: between {in_full(low)} and {in_full(high)}, with "
            f"{100 * self._level:g}% confidence."
        )
        column = Column("Design", np.array([value]), np.array([[low, high]]), "value")
        title = "Design for a target"
        return self._tabled(title, [self._name], [column], heading="Quantity", findings=[finding])
