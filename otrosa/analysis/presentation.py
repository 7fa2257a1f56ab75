"""What the analyses share: from estimates to OpenTURNS objects, a table and a graph."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from .._arrays import Array, as_count, as_real, to_point, to_sample
from ..divergence.estimate import Estimate
from ..report.graphs import draw_indices
from ..report.table import Column, Table


def as_interval(bounds: Array) -> ot.Interval:
    """An ot.Interval from a row of two bounds per input."""
    return ot.Interval(*bounds.T.tolist(), *np.isfinite(bounds).T.tolist())


class Analysis:
    """Subclasses give `_names`, `_estimates` and `_table`."""

    _names: Sequence[str]
    _level = 0.95

    def _estimates(self, kind: str) -> list[Estimate]:
        raise NotImplementedError

    def _table(self) -> Table:
        raise NotImplementedError

    def _point(self, kind: str) -> ot.PointWithDescription:
        return to_point([estimate.point() for estimate in self._estimates(kind)], self._names)

    def _interval(self, kind: str) -> ot.Interval:
        return as_interval(np.array([each.interval(self._level) for each in self._estimates(kind)]))

    def _column(self, kind: str) -> Column:
        estimates = self._estimates(kind)
        bounds = np.array([estimate.interval(self._level) for estimate in estimates])
        return Column(kind, np.array([estimate.point() for estimate in estimates]), bounds)

    def setConfidenceLevel(self, level: float) -> None:
        """Set the level of all intervals; 0.95 by default."""
        self._level = as_real(level, "The confidence level", 0, 1)

    def getConfidenceLevel(self) -> float:
        """The level of the intervals."""
        return self._level

    def getSummary(self) -> ot.Sample:
        """The table's numbers: a row per input, and each index with its two bounds."""
        labels, columns = [], []
        for column in self._table().columns:
            labels.append(column.title)
            columns.append(column.values)
            if column.bounds is not None:
                labels += [f"{column.title} lower", f"{column.title} upper"]
                columns += list(column.bounds.T)
        return to_sample(np.column_stack(columns), labels)

    def drawIndices(self, maximumNumber: int = 20) -> ot.Graph:
        """The indices with their intervals, for at most this many inputs, the strongest first."""
        return draw_indices(self._table(), as_count(maximumNumber, "maximumNumber"))

    def __str__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> Any:
        return self._table().html()
