"""Signs in the rows that a divergence is infinite: a void with a hard edge, or mass on a curve."""

from __future__ import annotations

import numpy as np

from .._arrays import Array
from ..density.rows import Rows

HARD_EDGE = 5.0  # a gap this many times wider than the stretch beside it is no chance
_NEIGHBOURS = 10
_SLICES = 16


def _one_per_distinct(rows: Rows) -> Array:
    return np.unique(rows.distinct, return_index=True)[1]


def positions(rows: Rows, ranks: Array, low: Array, high: Array) -> Array:
    """Where each distinct row stands in [0, 1]; those of one atom are scattered over it."""
    ranks = ranks[_one_per_distinct(rows)]
    return low[ranks] + (high - low)[ranks] * np.random.default_rng(0).random(len(ranks))


def largest_void(places: Array, rows: Rows) -> tuple[float, float]:
    """The widest gap between rows, and the most that any gap exceeds the stretch beside it."""
    reach = (
        int(_NEIGHBOURS * len(rows.distinct_masses) / rows.effective_size)
        if rows.chained
        else _NEIGHBOURS
    )
    places = np.sort(places)
    reach = min(reach, len(places) // 3)
    if reach < 3:
        return 1.0, 0.0
    gaps = np.diff(np.r_[0, places, 1])
    stretches, none = places[reach:] - places[:-reach], np.zeros(reach + 1)
    beside = np.maximum(np.r_[none, stretches], np.r_[stretches, none])
    sharpness = np.where(gaps > 1e-3, gaps / np.maximum(beside, 1e-15), 0)
    return float(gaps.max()), float(sharpness.max())


def copula_voids(rows: Rows, first: Array, second: Array) -> tuple[float, float]:
    """As `largest_void`, for the second variable within thin slices of the first."""
    masses = np.bincount(second, rows.weights)
    places = positions(rows, second, np.cumsum(masses) - masses, np.cumsum(masses))
    slices = (rows.mid_ranks(first) * _SLICES).astype(int)[first[_one_per_distinct(rows)]]
    widths, sharpness = np.array(
        [largest_void(places[slices == k], rows) for k in np.unique(slices)]
    ).T
    # Among many slices, one sharp gap can be chance.
    return float(widths.mean()), float(np.sort(sharpness)[-2 if len(sharpness) > 3 else -1])


def lies_on_curve(rows: Rows, first: Array, second: Array) -> bool:
    """Whether rows that are next in one variable are often next in the other as well.

    Under a density, pairs within 5 ranks are about a tenth of those within 50.
    """
    if min(first.max(), second.max()) < 200:
        return False
    order = np.argsort(first)
    apart = (np.diff(first[order]) > 0) & (np.diff(rows.clusters[order]) != 0)
    gaps = np.abs(np.diff(second[order]))[apart]
    nearest, near = ((gaps > 0) & (gaps <= 5)).sum(), ((gaps > 0) & (gaps <= 50)).sum()
    return bool(nearest > max(30, 0.005 * len(gaps), 0.5 * near))
