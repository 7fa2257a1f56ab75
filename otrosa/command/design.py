"""The command's design: the mean of one input that gives a target reliability index."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from .._messages import FailureNotFoundError, Remedy, UndefinedResultError, in_full
from ..analysis.reliability_design import ReliabilityDesign
from ..conditional.sample import ConditionalSample, contents_of, sample_of
from ..decision.design_search import Goal, is_dead_end, next_place, out_of_reach
from ..decision.reassessment import carried
from ..harvest.evidence import Evidence
from ..law.marginals import values_at
from ..law.names import match_names
from ..samplers.table import TableSampler
from ..surrogate.table_study import obstacle
from ..tables.law_file import InputLaw, joint_law


class _MeanDesign(ReliabilityDesign):
    def __init__(self, name: str, evidence: Evidence, goal: Goal) -> None:
        super().__init__(evidence, goal.change, goal.lower, goal.upper)
        self._name = f"mean of {name}"
        self.setTargetReliabilityIndex(goal.target)


class DesignSampler(TableSampler):
    """Its answer and its proposals are those of the design that the runs point to."""

    design: ReliabilityDesign

    def __init__(self, flags: Any, laws: Sequence[InputLaw], ranks: Any, options: dict[str, Any]):
        name, lower, upper = flags.vary
        names = [each.name for each in laws]
        column = match_names(names, [name]).get(0, -1)
        if column < 0:
            raise ValueError(f"--vary names {name!r}, which is not one of {', '.join(names)}.")

        def laws_at(mean: float) -> list[InputLaw]:
            return [each.with_mean(mean) if k == column else each for k, each in enumerate(laws)]

        ends = (laws[column], *(laws_at(mean)[column] for mean in (lower, upper)))
        reach = np.ravel([values_at(each.law, np.array([-8.0, 8.0])) for each in ends])
        self._varied = {names[column]: (reach.min(), reach.max())}
        super().__init__(flags.sources, distribution=joint_law(laws, ranks), **options)
        self._laws_at, self._seed, problem = laws_at, flags.seed, self._evidence.problem
        self._goal = Goal(
            problem, lambda mean: joint_law(laws_at(mean), ranks), lower, upper, flags.target_beta
        )

    @property
    def laws(self) -> list[InputLaw]:
        """The laws at the design."""
        return self._laws_at(self.design.getValue())

    def run(self) -> None:
        evidence, goal, name = self._evidence, self._goal, next(iter(self._varied))
        if cause := self._runs.gap or obstacle(evidence):
            raise FailureNotFoundError(Remedy.PROPOSE_RUNS.after(cause))
        place = next_place(goal, evidence, goal.first_value(), np.random.default_rng(self._seed))
        self._evidence, self.design = place.evidence, _MeanDesign(name, evidence, goal)
        ot.RandomGenerator.SetSeed(self._seed)
        try:
            self.design.run()
        except UndefinedResultError:
            if is_dead_end(goal, place):
                raise out_of_reach(goal, place.value, place.curve(place.value)) from None
            cause = (
                f"The runs do not yet establish a design. They point to a mean of {name} near "
                f"{in_full(place.value, 4)}."
            )
            raise FailureNotFoundError(Remedy.PROPOSE_RUNS.after(cause)) from None
        self._evidence = carried(evidence, goal.at(self.design.getValue()))

    def getStopReason(self) -> str:
        return "These numbers are those of the design, and not of the mean in the file of laws."

    def getConditionalSample(self) -> ConditionalSample:
        contents = contents_of(self.design.getConditionalSample())
        return sample_of(replace(self._described(contents), remedy=Remedy.PROPOSE_RUNS))
