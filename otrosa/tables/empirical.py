"""The law that a table's own rows stand for."""

from collections.abc import Sequence

import numpy as np
import openturns as ot
from scipy import special

from .. import _compat
from .._arrays import Array, kish_size, resample
from ..law.goodness import odd_pair, uniform_ranks
from ..law.marginals import discrete, histogram

_MOST_ATOMS = 30  # distinct values, for a column to be discrete
_BINS = 1500  # even in the logit, so that the tails keep a bin for each value
_HEAP = 0.01  # a value with this mass is an atom, if it also has
_HEAP_RATIO = 5  # so many times the mass of its neighbours
_COPULA_ROWS = 20000
_RISK = 1e-3  # of taking independent columns for dependent
_RIDGE = 1e-3  # keeps a correlation invertible when one column follows from others


def _histogram(values: Array, masses: Array) -> ot.Distribution:
    """Each value owns the stretch that is nearest to it."""
    size, sums = len(values), np.cumsum(masses)
    kept = np.arange(size + 1)
    if size >= _BINS:
        levels = special.expit(np.linspace(-np.log(size), np.log(size), _BINS))
        kept = np.unique(
            np.r_[0, np.minimum(np.searchsorted(sums, levels * sums[-1]) + 1, size), size]
        )
    inner = (values[kept[1:-1] - 1] + values[kept[1:-1]]) / 2
    ends = 2 * values[[0, -1]] - (values[[0, -1]] + values[[1, -2]]) / 2
    edges, levels = np.r_[ends[0], inner, ends[1]], np.r_[0, sums[kept[1:] - 1]] / sums[-1]
    kept = np.r_[True, np.diff(edges) > 0]
    return histogram(edges[kept], np.diff(levels[kept]))


def _marginal(column: Array, weights: Array, is_labels: bool) -> ot.Distribution:
    if np.ptp(weights):
        values, places, counts = np.unique(column, return_inverse=True, return_counts=True)
        masses = np.bincount(places, weights)
    else:  # sorting alone is far quicker
        values, counts = np.unique(column, return_counts=True)
        masses = counts * weights[0]
    if is_labels or len(values) <= min(_MOST_ATOMS, max(len(column) // 2, 1)):
        return discrete(values, masses)
    heaps = counts > _HEAP * len(column)
    if heaps.any():
        heaps &= counts > _HEAP_RATIO * np.maximum(np.r_[0, counts[:-1]], np.r_[counts[1:], 0])
    if not heaps.any():
        return _histogram(values, masses)
    parts = [_histogram(values[~heaps], masses[~heaps]), discrete(values[heaps], masses[heaps])]
    return ot.Distribution(ot.Mixture(parts, [masses[~heaps].sum(), masses[heaps].sum()]))


def empirical_law(
    inputs: Array, weights: Array, names: Sequence[str], labelled: Sequence[bool]
) -> ot.Distribution:
    """Its marginals are the rows' own. If they depend on each other, its copula is a normal one."""
    kept = slice(None) if weights.all() else weights > 0
    marginals = [
        _marginal(x[kept], weights[kept], is_labels) for x, is_labels in zip(inputs.T, labelled)
    ]
    rows = np.unique(
        resample(weights, min(_COPULA_ROWS, int(kish_size(weights))), np.random.default_rng(0))
    )
    ranks, copula = uniform_ranks(inputs[rows]), None
    if odd_pair(ranks, None, _RISK / len(names) ** 2):
        matrix = (1 - _RIDGE) * np.corrcoef(special.ndtri(ranks).T)
        np.fill_diagonal(matrix, 1)
        copula = ot.NormalCopula(ot.CorrelationMatrix(((matrix + matrix.T) / 2).tolist()))
    law = _compat.joint_distribution(marginals, copula)
    law.setDescription(list(names))
    return law
