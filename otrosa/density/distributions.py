"""Fitted densities as OpenTURNS distributions, from their masses on a fine grid."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import openturns as ot

from .._arrays import Array, to_sample

_SWEEPS = 2000  # a tight copula balances slowly
_BALANCED = 1e-11


def balance(
    masses: Array, first: Array, second: Array, sweeps: int = _SWEEPS
) -> tuple[Array, Array]:
    """Sinkhorn's factors by row and by column, which give a table these two marginals."""
    by_column = np.ones(len(second))
    for _ in range(sweeps):
        by_row = first / (masses @ by_column + 1e-300)
        sums = by_row @ masses
        settled = np.abs(sums * by_column - second).sum() < _BALANCED
        by_column = second / (sums + 1e-300)
        if settled:
            break
    return by_row, by_column


class TabulatedCopula(ot.PythonDistribution):
    """A copula from its mass by cell; its density is constant by cell unless one is given."""

    def __init__(
        self,
        widths: tuple[Array, Array],
        masses: Array,
        density: Callable[[Array], Array] | None = None,
    ) -> None:
        super().__init__(2)
        by_row, by_column = balance(masses, *widths)
        self._masses = by_row[:, None] * masses * by_column
        self._widths = widths
        self._density = density
        self._edges = [np.r_[0, np.cumsum(width)] for width in widths]

    def getRange(self) -> ot.Interval:
        return ot.Interval(2)

    def _covered(self, point: Sequence[float]) -> list[Array]:
        """By axis, the share of each cell that lies below the point."""
        sides = zip(point, self._edges, self._widths)
        return [np.clip((value - edges[:-1]) / widths, 0, 1) for value, edges, widths in sides]

    def computePDF(self, point: Sequence[float]) -> float:
        if self._density is not None:
            return float(self._density(np.array([[point[0], point[1]]]))[0])
        if not (0 <= point[0] <= 1 and 0 <= point[1] <= 1):
            return 0.0
        i, j = (np.searchsorted(edges[1:-1], value) for value, edges in zip(point, self._edges))
        return float(self._masses[i, j] / (self._widths[0][i] * self._widths[1][j]))

    def computeCDF(self, point: Sequence[float]) -> float:
        first, second = self._covered(point)
        return float(min(first @ self._masses @ second, 1.0))

    def _draw(self, size: int) -> Array:
        uniforms = np.reshape(ot.RandomGenerator.Generate(3 * size), (size, 3))
        cumulated = np.cumsum(self._masses)
        places = np.searchsorted(cumulated / cumulated[-1], uniforms[:, 2])
        cells = np.divmod(places, len(self._widths[1]))
        sides = zip(cells, self._edges, self._widths, uniforms.T)
        return np.column_stack([edges[k] + widths[k] * inner for k, edges, widths, inner in sides])

    def getRealization(self) -> list[float]:
        return list(self._draw(1)[0].tolist())

    def getSample(self, size: int) -> ot.Sample:
        return to_sample(self._draw(size))

    def getMarginal(self, indices: Any) -> ot.Distribution:
        indices = [indices] if isinstance(indices, int) else list(indices)
        if len(indices) == 1:
            return ot.Distribution(ot.Uniform(0.0, 1.0))
        if indices == [0, 1]:
            return ot.Distribution(self)
        return ot.Distribution(TabulatedCopula(self._widths[::-1], self._masses.T))

    def getMean(self) -> list[float]:
        return [0.5, 0.5]

    def isContinuous(self) -> bool:
        return True

    def isCopula(self) -> bool:
        return True
