"""Local corrections to a smooth fit: jumps, hard edges and mass on a curve.

From coarse cells to fine ones, the fit is multiplied by observed over expected mass, but only
where the gap stands out from the spread between folds. Elsewhere it stays as it was.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._arrays import Array
from .grids import Grid
from .rows import FOLDS

_COARSEST = 8
_THRESHOLD = 3.0  # mean squared gap of a neighbourhood, in noise variances
_PRIOR_ROWS = 0.05


def _along_both(step: Callable[[Array], Array], values: Array) -> Array:
    values = step(values)
    if values.shape[-1] > 1:
        values = step(values.swapaxes(-1, -2)).swapaxes(-1, -2)
    return values


def _pool_step(values: Array) -> Array:
    return values[..., 0::2, :] + values[..., 1::2, :]


def _blur_step(values: Array) -> Array:
    pairs = values[..., 1:, :] + values[..., :-1, :]
    blurred = np.empty_like(values)
    np.add(pairs[..., 1:, :], pairs[..., :-1, :], out=blurred[..., 1:-1, :])
    blurred[..., 0, :] = pairs[..., 0, :] + 2 * values[..., 0, :]
    blurred[..., -1, :] = pairs[..., -1, :] + 2 * values[..., -1, :]
    blurred *= 0.25
    return blurred


def _split_step(values: Array) -> Array:
    return np.repeat(values, 2, axis=-2)


def pooled(values: Array) -> Array:
    """Sums over cells twice as wide."""
    return _along_both(_pool_step, values)


def _blurred(values: Array) -> Array:
    return _along_both(_blur_step, values)


def _factor(grid: Grid, by_fold: Array, expected: Array) -> Array | None:
    """Observed over expected mass, shrunk to 1 where the gap is noise; None if it all is."""
    observed = grid.training(by_fold)
    shares = grid.fold_shares.astype(by_fold.dtype)[:, None, None]
    spread = np.square(by_fold - shares * observed[FOLDS]).sum(axis=0) * (FOLDS / (FOLDS - 1))
    row_mass = max(spread.sum(), 0.1 / grid.rows.effective_size)
    noise = np.maximum(spread, row_mass * (expected[FOLDS] + observed[FOLDS]) / 2) + row_mass**2
    gap = observed - expected
    energy = np.square(gap) / noise
    energy[:FOLDS] *= 1 - shares
    energy = _blurred(_blurred(energy))
    if not energy.max() > _THRESHOLD:
        return None
    gap *= 1 - _THRESHOLD / np.maximum(energy, _THRESHOLD)
    return 1 + gap / (expected + _PRIOR_ROWS * row_mass)


def refine(grid: Grid, ratio: Array) -> Array:
    """The corrected ratios; the same array if no correction stands out."""
    precision = np.float32 if grid.is_copula else np.float64
    pyramid = [(grid.masses.astype(precision), (ratio * grid.reference).astype(precision))]
    while pyramid[-1][0].shape[1] > _COARSEST and pyramid[-1][0].shape[1] % 2 == 0:
        pyramid.append((pooled(pyramid[-1][0]), pooled(pyramid[-1][1])))
    correction = None
    for by_fold, expected in reversed(pyramid):
        if correction is not None:
            correction = _blurred(_along_both(_split_step, correction))
        # Blurred cells place smooth features well; plain ones finish the sharpest.
        for smooth in (_blurred, _blurred, np.asarray)[: 2 + (by_fold is pyramid[0][0])]:
            current = expected if correction is None else expected * correction
            factor = _factor(grid, smooth(by_fold), smooth(current))
            if factor is not None:
                correction = factor if correction is None else correction * factor
    if correction is None:
        return ratio
    ratio = ratio * np.maximum(correction, 0)
    return ratio / (ratio.reshape(FOLDS + 1, -1) @ grid.reference.ravel())[:, None, None]
