"""What a ConditionalSample holds, in the form that the package reads."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import openturns as ot

from .._arrays import Array
from .._messages import Remedy
from ..density.clusters import ClusteredRows
from ..harvest.evidence import Evidence
from ..law.marginals import marginals_of
from ..problem.event import Problem
from ..problem.weighted import WeightedDraws

FEWEST_ROWS = 20  # for an analysis: five to a fold


class StandIn(Protocol):
    """A surrogate that later analyses may call in place of the model."""

    @property
    def misclassified(self) -> float:
        """The share of Pf that it may put on the wrong side of the limit state."""

    def __call__(self, x: Array, rng: np.random.Generator) -> Array:
        """Return the table of outputs at x, with fresh noise."""


@dataclass(frozen=True)
class Contents:
    """Weighted draws, with the law and the names of their inputs."""

    draws: WeightedDraws
    distribution: ot.Distribution
    names: tuple[str, ...]
    remedy: Remedy = Remedy.MORE_ROWS  # for too few rows, as it depends on how they were made
    evidence: Evidence | None = None  # It keeps the true evaluations for later questions.
    stand_in: StandIn | None = None  # The draws came from this good surrogate. It is not saved.

    @classmethod
    def of(cls, draws: WeightedDraws, problem: Problem, **more: Any) -> Contents:
        return cls(draws, problem.distribution, problem.names, **more)

    @cached_property
    def positive(self) -> WeightedDraws:
        """The draws that have a weight."""
        return self.draws.select(self.draws.weights > 0)

    @cached_property
    def rows(self) -> ClusteredRows:
        """Which of those are independent; the columns are the inputs, then the output if any."""
        draws = self.positive
        continuous = [marginal.isContinuous() for marginal in marginals_of(self.distribution)]
        columns = [*draws.inputs.T, *([] if draws.outputs is None else [draws.outputs])]
        return ClusteredRows(
            columns, draws.weights, draws.chains, np.flatnonzero(continuous).tolist()
        )

    @cached_property
    def variants(self) -> list[Contents]:
        """The same under other plausible surrogates."""
        return list(map(self.with_draws, self.draws.variants))

    @cached_property
    def shared(self) -> dict[type, Any]:
        """The costly objects that several analyses of this sample need, by their class."""
        return {}

    def with_draws(self, draws: WeightedDraws) -> Contents:
        """Other draws of the same inputs."""
        return replace(self, draws=draws, evidence=None, stand_in=None)


def effective_size(draws: WeightedDraws, problem: Problem) -> float:
    """The number of independent rows that these are worth."""
    return Contents.of(draws, problem).rows.effective_size
