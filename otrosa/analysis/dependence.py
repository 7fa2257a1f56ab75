"""The copula of each input and one output: the conditional and global indices."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array
from ..density.grids import Grid, rank_axis
from ..density.ratio import fit_ratio
from ..density.rows import Rows
from ..divergence.estimate import Estimate, measure
from ..divergence.functions import Divergence
from ..divergence.singular import HARD_EDGE, copula_voids, lies_on_curve


def copula_grid(rows: Rows, column: int) -> Grid:
    """One input against the output, which is the last column of the rows."""
    return Grid(rows, rank_axis(rows, rows.ranks[column]), rank_axis(rows, rows.ranks[-1]))


def dependences(rows: Rows, divergence: Divergence) -> list[Estimate]:
    """The divergence from independence of each input with the output."""
    output = rows.ranks[-1]
    axis = rank_axis(rows, output)
    estimates = []
    for ranks in rows.ranks[:-1]:
        if ranks.any() and output.any():
            grid = Grid(rows, rank_axis(rows, ranks), axis)
            estimate = measure(grid, fit_ratio(grid), divergence)
            estimates.append(_with_singularities(estimate, rows, ranks, divergence))
        else:
            estimates.append(Estimate.exact(0.0))  # a constant is independent of anything
    return estimates


def _with_singularities(
    estimate: Estimate, rows: Rows, ranks: Array, divergence: Divergence
) -> Estimate:
    output = rows.ranks[-1]
    if divergence.infinite_on_curves:
        if lies_on_curve(rows, ranks, output):
            return Estimate.exact(np.inf)
        estimate = replace(estimate, resolved=estimate.grid_gap < 0.05 * estimate.value + 0.01)
    if divergence.infinite_on_voids:
        width, sharpness = copula_voids(rows, ranks, output)
        if sharpness > HARD_EDGE or lies_on_curve(rows, ranks, output) and width > 0.5:
            return Estimate.exact(np.inf)
        estimate = replace(
            estimate, resolved=estimate.resolved and width < 0.05 + 200 / rows.effective_size
        )
    return estimate
