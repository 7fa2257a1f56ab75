"""Failure modes: cells of k-means, joined unless the density has a valley between them."""

import itertools
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, resample
from ..density.clusters import ClusteredRows

_SIGNIFICANT = 3.3  # deviations, for an input's first two moments to differ from its own law's
_ROWS = 5000  # drawn by weight; they show a mode of 0.3%
_MOST_CELLS = 36  # of k-means, several to a mode
_ROWS_PER_CELL = 8  # at least, for a centre to mean anything
_STEPS = 6  # of Lloyd's algorithm; the cells need not be the best ones
_IN_PLANE = 0.85  # of a row's reach toward any cell; with less in a plane, it is another mode's
_WINDOW = 0.4  # half of a window on the arc between two cells, in deviations
_ANGLES = 180  # bins of a half turn
_VALLEY = 0.5  # of the lower peak; two planes that are 60 degrees apart just reach it
_SURE = 2.0  # deviations by which a valley must be deeper than that
_EMPTY = 0.2  # of the lower peak: such a valley needs no test, if the centres lie
_APART = 3.5  # so many deviations apart
_FEWEST_ROWS = 5  # distinct ones, in a mode
_ALIGNED = 1e-6  # a sine


@dataclass(frozen=True)
class Partition:
    """Cells, each with the mode that it belongs to."""

    columns: Array  # the inputs that failure moves
    centres: Array
    modes: Array  # of each cell

    def assign(self, u: Array) -> Array:
        return np.asarray(self.modes[_nearest(u[:, self.columns], self.centres)])


def _nearest(points: Array, centres: Array) -> Array:
    return np.asarray((points @ centres.T - np.square(centres).sum(axis=1) / 2).argmax(axis=1))


def partition(u: Array, rows: ClusteredRows) -> Partition:
    """Modes are numbered from the largest."""

    def stands_out(values: Array) -> bool:
        return bool((rows.weights @ values) ** 2 > _SIGNIFICANT**2 * rows.variance(values))

    # A mode of a few families shows in no test of moments, but in how far its rows go.
    reach = np.sqrt(2 * np.log(u.size)) - 1
    by_chance = _FEWEST_ROWS * np.exp(-(reach**2) / 2) + 1 / rows.effective_size
    is_far = rows.weights @ (np.abs(u) > reach) > by_chance
    columns = np.flatnonzero(
        [far or stands_out(c) or stands_out(c**2 - 1) for c, far in zip(u.T, is_far)]
    )
    if not len(columns):
        return Partition(columns, np.zeros((1, 0)), np.zeros(1, dtype=int))
    rng = np.random.default_rng(0)
    # Sorted first, so that the order of the rows does not matter.
    order = np.argsort(rows.distinct, kind="stable")
    chosen, counts = np.unique(order[resample(rows.weights[order], _ROWS, rng)], return_counts=True)
    chosen, counts = (
        part[np.argsort(rows.distinct[chosen], kind="stable")] for part in (chosen, counts)
    )
    points, weights = u[chosen][:, columns], counts / counts.sum()
    centres = _cells(points, weights, rng)
    modes = _joined(centres, _passes(points, weights, centres), min(rows.effective_size, _ROWS))
    labels = modes[_nearest(u[:, columns], centres)]
    sizes = np.array([len(np.unique(rows.distinct[labels == mode])) for mode in modes])
    kept = sizes >= min(_FEWEST_ROWS, sizes.max())
    centres, modes = centres[kept], np.unique(modes[kept], return_inverse=True)[1]
    shares = np.bincount(modes[_nearest(u[:, columns], centres)], rows.weights, modes.max() + 1)
    return Partition(columns, centres, np.argsort(np.argsort(-shares, kind="stable"))[modes])


def _cells(points: Array, weights: Array, rng: np.random.Generator) -> Array:
    centres, gaps = points[:0], np.full(len(points), np.square(np.ptp(points, axis=0)).sum())
    for _ in range(int(np.clip(len(points) // _ROWS_PER_CELL, 1, _MOST_CELLS))):
        chances = weights * gaps**2 + 1e-300  # far rows first, so that small modes get a cell
        centres = np.vstack([centres, points[rng.choice(len(points), p=chances / chances.sum())]])
        gaps = np.minimum(gaps, np.square(points - centres[-1]).sum(axis=1))
    for _ in range(_STEPS):
        labels = _nearest(points, centres)
        centres = np.array(
            [np.average(points[labels == k], 0, weights[labels == k]) for k in np.unique(labels)]
        )
    return centres


def _passes(points: Array, weights: Array, centres: Array) -> Array:
    """The least mass in a window on the arc between two cells; on the diagonal, a cell's own."""
    radii = np.linalg.norm(centres, axis=1) + 1e-300
    units, count = centres / radii[:, None], len(centres)
    along = units @ points.T
    passes = np.zeros((count, count))
    peaks = np.full((count, count), np.nan)
    aligned, reaches = [], np.square(_IN_PLANE * along.max(axis=0))
    for a, b in itertools.combinations(range(count), 2):
        cosine = float(np.clip(units[a] @ units[b], -1, 1))
        sine = np.sqrt(1 - cosine**2)
        if sine < _ALIGNED:
            if cosine > 0:
                aligned.append((a, b))
            continue
        x, y, radius = along[a], (along[b] - cosine * along[a]) / sine, min(radii[a], radii[b])
        outer = x * x + y * y >= reaches
        bins = np.rint(np.arctan2(y[outer], x[outer]) / np.pi * _ANGLES).astype(int) % (2 * _ANGLES)
        sums = np.r_[0, np.cumsum(np.tile(np.bincount(bins, weights[outer], 2 * _ANGLES), 2))]
        half = int(_WINDOW / max(radius, 1) / np.pi * _ANGLES)
        starts = (np.arange(round(np.arccos(cosine) / np.pi * _ANGLES) + 1) - half) % (2 * _ANGLES)
        masses = sums[starts + 2 * half + 1] - sums[starts]
        passes[a, b], peaks[a, b], peaks[b, a] = masses.min(), masses[0], masses[-1]
    own = np.bincount(_nearest(points, centres), weights, count)  # with one input, there is no arc
    heights = [
        np.median(row[row >= 0]) if (row >= 0).any() else mass
        for row, mass in zip(np.nan_to_num(peaks, nan=-1), own)
    ]
    for a, b in aligned:
        passes[a, b] = np.inf
    return passes + np.diag(heights)


def _joined(centres: Array, passes: Array, size: float) -> Array:
    """Cells join over the highest passes first, unless a true valley parts their two peaks."""
    modes, heights = np.arange(len(centres)), np.diag(passes)
    pairs = itertools.combinations(range(len(centres)), 2)
    for a, b in sorted(pairs, key=lambda pair: -passes[pair]):
        first, second = modes == modes[a], modes == modes[b]
        low, peak = passes[a, b], min(heights[first].max(), heights[second].max())
        noise = np.sqrt((_VALLEY**2 * peak + low) / size)
        distance = np.linalg.norm(centres[first].mean(axis=0) - centres[second].mean(axis=0))
        is_far = low <= _EMPTY * peak and distance > _APART
        if not (is_far or _VALLEY * peak - low > _SURE * noise):
            modes[second] = modes[a]
    return modes
