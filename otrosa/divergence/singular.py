"""Signs in the rows that a divergence is infinite: a void with a hard edge, or mass on a curve."""

import numpy as np
from scipy import spatial

from .._arrays import Array
from ..density.clusters import ClusteredRows, distinct_values
from ..law.rounding import lattice_widths

HARD_EDGE = 5.0  # a gap this many times wider than the stretch beside it is no chance
OPEN_VOID = 0.05  # of the law without a row: a divergence that is infinite on voids has no bound
_NEIGHBOURS = 10  # independent rows in the stretch beside a gap
_SLICES = 16  # thinner ones hold too few rows
_MOST_ROWS = 30000  # searched for curves; more only cost time
_FEWEST = 3  # stretches, rows in a stretch, or slices, to compare any
_NARROWEST_VOID = 1e-3  # of the law's mass
_LEAST_STRETCH = 1e-15
_FEWEST_VALUES = 50
_CANDIDATES = 12  # nearest rows, among which three of other chains are sought
_ON_CURVE = 1e-3  # of the neighbours' distance; also the chance of that under a density


def _one_per_distinct(rows: ClusteredRows) -> Array:
    return np.unique(rows.distinct, return_index=True)[1]


def positions(rows: ClusteredRows, ranks: Array, low: Array, high: Array) -> Array:
    """Where each distinct row stands in [0, 1]; those of one atom are scattered over it."""
    ranks = ranks[_one_per_distinct(rows)]
    return low[ranks] + (high - low)[ranks] * np.random.default_rng(0).random(len(ranks))


def largest_void(places: Array, rows: ClusteredRows) -> tuple[float, float]:
    """The widest gap between rows, and the most that any gap exceeds the stretch beside it."""
    reach = _NEIGHBOURS
    if rows.chained:
        reach = int(_NEIGHBOURS * len(rows.distinct_masses) / rows.effective_size)
    places = np.sort(places)
    reach = min(reach, len(places) // _FEWEST)
    if reach < _FEWEST:
        return 1.0, 0.0
    gaps = np.diff(np.r_[0, places, 1])
    stretches, none = places[reach:] - places[:-reach], np.zeros(reach + 1)
    beside = np.maximum(np.r_[none, stretches], np.r_[stretches, none])
    sharpness = np.where(gaps > _NARROWEST_VOID, gaps / np.maximum(beside, _LEAST_STRETCH), 0)
    return float(gaps.max()), float(sharpness.max())


def copula_voids(rows: ClusteredRows, first: Array, second: Array) -> tuple[float, float]:
    """As `largest_void`, for the second variable within thin slices of the first."""
    masses = np.bincount(second, rows.weights)
    places = positions(rows, second, np.cumsum(masses) - masses, np.cumsum(masses))
    slices = (rows.mid_ranks(first) * _SLICES).astype(int)[first[_one_per_distinct(rows)]]
    widths, sharpness = np.array(
        [largest_void(places[slices == k], rows) for k in np.unique(slices)]
    ).T
    # Among many slices, one sharp gap can be chance.
    return float(widths.mean()), float(np.sort(sharpness)[-2 if len(sharpness) > _FEWEST else -1])


def curve_share(rows: ClusteredRows, first: int, second: int) -> tuple[float, float]:
    """The mass that lies exactly on smooth curves, with its standard deviation.

    A row is on a curve if the parabola through three independent neighbours goes through it.
    Under a density, that happens to about one row in a thousand.
    """
    ranks = np.c_[rows.ranks[first], rows.ranks[second]]
    points = np.c_[rows.columns[first], rows.columns[second]]
    values = (distinct_values(points[:, k], ranks[:, k]) for k in (0, 1))
    if any(len(each) < _FEWEST_VALUES or lattice_widths(each) is not None for each in values):
        return 0.0, 0.0  # points of a lattice line up by chance
    chosen = np.flatnonzero(rows.distinct < _MOST_ROWS)
    keys = ranks[chosen, 0].astype(np.int64) * len(ranks) + ranks[chosen, 1]
    _, first_copy, copies = np.unique(keys, return_index=True, return_inverse=True)
    unique = chosen[first_copy]
    tree = spatial.cKDTree(ranks[unique])
    near = unique[tree.query(ranks[unique], min(_CANDIDATES, len(unique)))[1]]
    is_kin = rows.clusters[near] == rows.clusters[unique, None]
    near = np.take_along_axis(near, np.argsort(is_kin, axis=1, kind="stable")[:, :3], axis=1)
    with np.errstate(all="ignore"):
        x, y = (points[near] - points[unique, None]).T
        gap = sum(
            y[k] * x[k - 1] * x[k - 2] / ((x[k] - x[k - 1]) * (x[k] - x[k - 2])) for k in range(3)
        )
        on_curve = np.abs(gap) < _ON_CURVE * np.abs(y).max(axis=0)
    on_curve &= (x != 0).all(axis=0) & (y != 0).all(axis=0) & ((~is_kin).sum(axis=1) >= 3)
    weights = rows.weights[chosen] / rows.weights[chosen].sum()
    share = float(weights @ on_curve[copies])
    spread = np.bincount(rows.clusters[chosen], weights * (on_curve[copies] - share))
    return share, float(np.linalg.norm(spread))
