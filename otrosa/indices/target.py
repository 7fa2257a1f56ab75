"""The target index of one input: the divergence of its law given failure from its own law."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import openturns as ot
from scipy import special

from .._arrays import Array
from ..density.clusters import ClusteredRows
from ..density.grids import Grid, normal_mass, score_axis, score_edges
from ..density.ratio import fit_ratio
from ..divergence.estimate import Estimate, measure
from ..divergence.functions import Divergence
from ..divergence.singular import HARD_EDGE, OPEN_VOID, largest_void, positions

_CONSTANT = 1e-9
_TILTED_EDGE = 6  # a steep weight looks like an edge
_CLEAR_SIDE = 2.5  # times the noise: under a weaker effect, one side of two can go unseen
_LESSER_SIDE = 0.05  # of the mass moved: a side with less is not named
_HUGE_VOID = 0.5  # no sample leaves so much of the law empty by chance


class MarginalFit:
    """The density ratio of one input, fitted once for all divergences."""

    def __init__(
        self, rows: ClusteredRows, column: int, marginal: ot.Distribution, law_size: float | None
    ) -> None:
        self._rows, self._ranks, self._law_size = rows, rows.ranks[column], law_size
        self._marginal, self._position = marginal, column
        low, high = self._scores()
        self.is_constant = len(low) == 1 and bool(normal_mass(low, high)[0] > 1 - _CONSTANT)
        self.edges = score_edges(rows, self._ranks, low, high)
        self.grid = Grid(rows, score_axis(rows, self._ranks, (low + high) / 2, self.edges))
        self.ratios = fit_ratio(self.grid).ratios

    def _scores(self) -> tuple[Array, Array]:
        """The scores that each distinct value covers: too large to keep."""
        low, high = self._rows.score_bounds(self._position, self._marginal)
        # Rounding in a far tail can break the order.
        return np.maximum.accumulate(low), np.maximum.accumulate(high)

    @property
    def masses(self) -> Array:
        """The fitted mass of each cell."""
        return (self.ratios[-1] * self.grid.reference)[:, 0]

    def side(self, noise: float) -> str:
        """Which values fail: "high", "low", "both" or "middle"; empty if the `noise` hides it.

        Failure moves mass from some cells to others. What counts is how much goes up, and down.
        """
        reference = self.grid.reference[:, 0]
        gained, lost = (
            np.maximum(self.masses - reference, 0),
            np.maximum(reference - self.masses, 0),
        )
        moved = max(gained.sum(), 1e-300)
        if moved < _CLEAR_SIDE * noise:
            return ""
        upward = float(gained @ np.cumsum(lost)) / moved
        if min(upward, moved - upward) < max(_LESSER_SIDE * moved, min(noise, moved / 4)):
            return "high" if upward > moved / 2 else "low"
        distances = np.abs(np.cumsum(reference) - reference / 2 - 1 / 2)
        return "both" if (gained - lost) @ distances > 0 else "middle"

    def estimate(self, divergence: Divergence, cap: float, is_tilted: bool = False) -> Estimate:
        if self.is_constant:
            return Estimate.exact(0.0)
        estimate = measure(self.grid, self.ratios, divergence, cap, self._law_size)
        if not divergence.infinite_on_voids:
            return estimate
        places = positions(self._rows, self._ranks, *map(special.ndtr, self._scores()))
        width, sharpness = largest_void(places, self._rows)
        # A smooth weight can leave most of the law unvisited without excluding any of it.
        is_sharp = sharpness > HARD_EDGE * (_TILTED_EDGE if is_tilted else 1)
        if is_sharp or (width > _HUGE_VOID and not is_tilted):
            return Estimate.exact(np.inf)
        return replace(estimate, resolved=width < OPEN_VOID)

    def integral(self, divergence: Divergence, cap: float) -> Estimate:
        """The same, valued on the fit itself: in a tail, that is steadier than the rows there."""
        estimate, ratios = self.estimate(divergence, cap), np.minimum(self.ratios[-1], cap)
        value = float(np.vdot(divergence.phi(ratios), self.grid.reference))
        return replace(
            estimate, value=value, low=min(estimate.low, value), high=max(estimate.high, value)
        )
