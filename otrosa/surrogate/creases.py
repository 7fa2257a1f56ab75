"""The largest of several smooth pieces, as when a limit state is written with min or max."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from .process import Kernel, Process, tuned

_COUNTS = (2, 3, 4, 6, 9, 14)  # of pieces tried; those that no row needs drop out
_STARTS = 2
_LLOYD_STEPS = 4
_LINEAR_STEPS, _QUADRATIC_STEPS = 4, 10  # planes first: curved pieces would keep wrong rows
_CROSS_TERMS = 6  # up to so many inputs; with more, a piece's rows cannot fit them
_SLOPE_RIDGE, _BEND_RIDGE = 1e-6, 0.03  # a small piece stays a plane
_RESOLUTION = 1e-6  # a mean squared error; below it, more pieces gain nothing
_FEWEST_ROWS = 2
_REASSIGNMENTS = 3
_REPAIRS, _REPAIRED_ROWS = 4, 3  # rounds, and rows in each, where a piece rises above the output
_TOUCHING = 1e-4  # of the output's deviation


def _clusters(points: Array, count: int, rng: np.random.Generator) -> Array:
    """Labels by k-means, from centres that are drawn far apart."""
    centres = points[[rng.integers(len(points))]]
    for _ in range(count - 1):
        gaps = np.square(points[:, None] - centres).sum(axis=2).min(axis=1) + 1e-300
        centres = np.vstack([centres, points[rng.choice(len(points), p=gaps / gaps.sum())]])
    for _ in range(_LLOYD_STEPS):
        labels = np.square(points[:, None] - centres).sum(axis=2).argmin(axis=1)
        centres = np.array([points[labels == k].mean(axis=0) for k in np.unique(labels)])
    return np.asarray(labels)


def _monomials(z: Array) -> Array:
    dimension = z.shape[1]
    i, j = np.triu_indices(dimension) if dimension <= _CROSS_TERMS else np.diag_indices(dimension)
    return np.asarray(np.c_[np.ones(len(z)), z, z[:, i] * z[:, j]])


def _alternate(features: Array, y: Array, labels: Array, planar: int) -> tuple[float, Array]:
    """Fit a polynomial to each piece and give each row to the largest, in turn (Magnani and Boyd).

    Returns the best information criterion met, and its labels.
    """
    ridge = np.where(np.arange(features.shape[1]) < planar, _SLOPE_RIDGE, _BEND_RIDGE)
    best = np.inf, labels
    for width, steps in ((planar, _LINEAR_STEPS), (len(ridge), _QUADRATIC_STEPS)):
        used = features[:, :width]
        for _ in range(steps):
            masks = labels == np.unique(labels)[:, None]
            grams = np.array([used[m].T @ used[m] for m in masks]) + np.diag(ridge[:width])
            values = used @ np.linalg.solve(grams, ((masks * y) @ used)[..., None])[..., 0].T
            error = np.mean(np.square(values.max(axis=1) - y)) + _RESOLUTION
            criterion = len(y) * np.log(error) + len(masks) * width * np.log(len(y))
            before, labels = labels, values.argmax(axis=1)
            best = min(best, (criterion, labels), key=lambda pair: pair[0])
            if np.array_equal(before, labels):
                break
    return best


def partition(smooth: Process, y: Array, known: tuple[float, Array] | None) -> tuple[float, Array]:
    """The sign that makes y a maximum, and each row's piece. Pieces differ by their slopes."""
    z, rng = smooth.z, np.random.default_rng(len(y))
    slopes, features = smooth.slopes(), _monomials(z)
    slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300
    counts = [count for count in _COUNTS if count * (z.shape[1] + 2) <= len(z)]
    groupings = [_clusters(slopes, count, rng) for count in counts for _ in range(_STARTS)]
    starts = [(sign, labels) for labels in groupings for sign in (1.0, -1.0)]
    trials = [
        (*_alternate(features, sign * y, labels, z.shape[1] + 1), sign)
        for sign, labels in ([known] if known else []) + starts
    ]
    _, labels, sign = min(trials, key=lambda trial: trial[0])
    return sign, labels


def fit_pieces(z: Array, y: Array, labels: Array) -> tuple[list[Process], Array, Array]:
    """A process for each piece of a maximum, the rows' pieces, and their left-out predictions."""
    kernels: dict[int, Kernel] = {}
    best: tuple[float, list[Process], Array, Array] = np.inf, [], labels, y
    for _ in range(_REASSIGNMENTS):
        kept = np.flatnonzero(np.bincount(labels) >= _FEWEST_ROWS).tolist()
        pieces, values = [], np.empty((len(y), len(kept)))
        for column, k in enumerate(kept):
            own = labels == k
            pieces.append(tuned(z[own], y[own], kernels.get(k) or Kernel.first(z.shape[1])))
            kernels[k] = pieces[-1].kernel
            values[:, column] = pieces[-1].mean(z)
            values[own, column] = pieces[-1].left_out()
        error = float(np.sqrt(np.abs(values.max(axis=1) - y)).mean())
        if error >= best[0]:
            break
        columns = np.array([kept.index(k) if k in kept else -1 for k in labels.tolist()])
        best = error, pieces, columns, values.max(axis=1)
        before, labels = labels, np.array(kept)[np.abs(values - y[:, None]).argmin(axis=1)]
        if np.array_equal(before, labels):
            break
    return best[1:]


def kept_below(pieces: Sequence[Process], z: Array, y: Array) -> list[Process]:
    """No piece exceeds the maximum: where one does, it gets a row at its likely true value."""
    repaired = []
    for piece in pieces:
        for _ in range(0 if piece.is_linear else _REPAIRS):
            excess, deviation = piece.mean(z) - y, piece.deviation(z)
            # Within its noise, a piece may pass above its own rows.
            worst = np.argsort(-excess)[:_REPAIRED_ROWS]
            worst = worst[excess[worst] > _TOUCHING + 2 * np.median(piece.deviation(piece.z))]
            if not len(worst):
                break
            likely = y[worst] - deviation[worst] / 2
            piece = Process(np.vstack([piece.z, z[worst]]), np.r_[piece.y, likely], piece.kernel)
        repaired.append(piece)
    return repaired
