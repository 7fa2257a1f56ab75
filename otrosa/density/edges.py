"""Sharpening a copula along its edges and ridges.

Square neighbourhoods blur a hard edge. A thin segment that follows the edge holds as many rows,
and keeps its two sides apart.
"""

import numpy as np
from scipy import ndimage, sparse

from .._arrays import Array
from .clusters import FOLDS
from .grids import Grid
from .multiscale import PRIOR_ROWS

_STEEP = 0.08  # change of the log-density from one cell to the next: a factor of 2 in 9 cells
_HALF_LENGTH = 18  # cells on each side: shorter segments hold too few rows, longer ones miss bends
_THRESHOLD = 4.0  # squared gap along a segment, in noise variances
_LOG_FLOOR = 0.3  # added to the ratio, so that the noise of near voids makes no edge
_WINDOW = 7  # cells over which an edge's direction is averaged


def _tangents(ratio: Array) -> tuple[Array, Array, Array]:
    """The steep cells, and the direction of the level line through each (structure tensor)."""
    down, across = np.gradient(np.log(ratio.astype(np.float32) + _LOG_FLOOR))
    products = np.array([down * down, across * across, down * across])
    for _ in range(2):
        products = ndimage.uniform_filter(products, (0, _WINDOW, _WINDOW))
    i, j = np.nonzero(products[0] + products[1] > _STEEP**2)
    first, second, mixed = products[:, i, j]
    return i, j, np.arctan2(2 * mixed, first - second) / 2 + np.pi / 2


def sharpen(grid: Grid, ratio: Array) -> Array:
    """Multiply the fit by observed over expected mass along segments, where the gap stands out."""
    count = len(grid.reference)
    i, j, angle = _tangents(ratio[FOLDS])
    row_mass, squares = grid.row_mass(grid.masses), grid.squares
    tables = grid.training(grid.masses), grid.training(squares) * (row_mass / squares.sum())
    # Cells run along the first axis, so that one gather fetches all the training sets.
    sample = np.concatenate(tables).reshape(-1, count**2).T.astype(np.float32, order="C")
    expected = (ratio * grid.reference).reshape(-1, count**2).T.astype(np.float32, order="C")
    longest = np.maximum(np.abs(np.cos(angle)), np.abs(np.sin(angle)))
    steps = np.arange(-_HALF_LENGTH, _HALF_LENGTH + 1) / longest[:, None]
    rows = np.rint(i[:, None] + steps * np.cos(angle)[:, None]).astype(np.int32)
    columns = np.rint(j[:, None] + steps * np.sin(angle)[:, None]).astype(np.int32)
    inside = (rows >= 0) & (rows < count) & (columns >= 0) & (columns < count)
    pointers = np.r_[0, np.cumsum(inside.sum(axis=1))]
    entries = np.ones(pointers[-1], np.float32), (rows * count + columns)[inside], pointers
    segments = sparse.csr_matrix(entries, (len(i), count**2))
    (observed, noise), fitted = np.split(segments @ sample, 2, axis=1), segments @ expected
    gap = observed - fitted
    energy = np.square(gap) / ((noise + row_mass * fitted) / 2 + row_mass**2)
    gap *= 1 - _THRESHOLD / np.maximum(energy, _THRESHOLD)
    expected[i * count + j] *= 1 + gap / (fitted + PRIOR_ROWS * row_mass)
    masses = expected.T.reshape(ratio.shape).astype(float)
    return masses / masses.sum(axis=(1, 2), keepdims=True) / np.maximum(grid.reference, 1e-300)
