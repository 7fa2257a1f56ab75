"""Which rows are independent, how much they are worth, and the folds that hold them out."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._arrays import Array, kish_size, normalized

FOLDS = 4
_MANY_CLUSTERS = 400


def dense_ranks(values: Array) -> Array:
    """Ranks from 0, equal for equal values."""
    order = np.argsort(values)
    ordered = values[order]
    ranks = np.empty(len(values), dtype=np.int32)
    ranks[order] = np.cumsum(np.r_[False, ordered[1:] != ordered[:-1]], dtype=np.int32)
    return ranks


def _mix(keys: Array, values: Array) -> Array:
    """Fold integers into 64-bit hashes."""
    keys = (keys + values.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ (keys >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return keys ^ (keys >> np.uint64(32))


def _occurrences(patterns: Array, weights: Array) -> Array:
    """Tell apart the equal rows of a discrete law, except copies of the whole sample."""
    counts = np.bincount(patterns)
    order = np.lexsort((weights, patterns))
    occurrences = np.empty(len(patterns), dtype=np.int64)
    occurrences[order] = np.arange(len(patterns)) - (np.cumsum(counts) - counts)[patterns[order]]
    # A common factor of a few counts can be chance; one of many counts is repetition.
    return occurrences // (np.gcd.reduce(counts) if len(counts) >= 8 else 1)


def _link(distinct: Array, chains: Array) -> Array:
    """Join the rows that share a chain or a value."""
    offset = distinct.max() + 1
    size = offset + chains.max() + 1
    edges = (np.ones(len(chains)), (distinct, chains + offset))
    labels = csgraph.connected_components(sparse.coo_matrix(edges, (size, size)), False)[1]
    return dense_ranks(labels[distinct])


class Rows:
    """The structure of a weighted sample.

    A *cluster* gathers rows that are not independent: one chain, or copies of one row.
    Everything derives from ranks, so row order, units and signs do not matter.

    Parameters
    ----------
    values : matrix with a row per draw
    weights : positive, on any scale
    chains : integer labels, or None
    discrete : whether independent draws can coincide
    """

    def __init__(
        self, values: Array, weights: Array, chains: Array | None, discrete: bool = False
    ) -> None:
        self.weights = normalized(weights)
        self.ranks = [dense_ranks(column) for column in values.T]
        self.chained = chains is not None
        identity = np.zeros(len(values), dtype=np.uint64)
        unsigned = identity.copy()
        for ranks in self.ranks:
            identity = _mix(identity, ranks)
            unsigned += _mix(np.zeros_like(identity), np.minimum(ranks, ranks.max() - ranks))
        if discrete:
            occurrences = _occurrences(dense_ranks(identity), self.weights)
            identity = _mix(identity, occurrences)
            unsigned = _mix(unsigned, occurrences)
        self.distinct = dense_ranks(identity)
        if chains is None:
            self.clusters = self.distinct
        else:
            self.clusters = dense_ranks(chains) if discrete else _link(self.distinct, chains)
        self.distinct_masses = np.bincount(self.distinct, self.weights)
        self.cluster_masses = np.bincount(self.clusters, self.weights)
        self.folds = self._deal(_mix(np.zeros_like(unsigned), unsigned))

    def _deal(self, keys: Array) -> Array:
        """A pseudo-random fold for each row, the same within a cluster."""
        cluster_keys = np.full(len(self.cluster_masses), np.iinfo(np.uint64).max, dtype=np.uint64)
        if len(cluster_keys) == len(keys):
            cluster_keys[self.clusters] = keys
        else:
            np.minimum.at(cluster_keys, self.clusters, keys)
        if len(cluster_keys) <= _MANY_CLUSTERS:
            cluster_keys = np.argsort(np.argsort(cluster_keys)).astype(np.uint64)
        return (cluster_keys % np.uint64(FOLDS)).astype(np.int64)[self.clusters]

    def mid_ranks(self, ranks: Array) -> Array:
        """The weighted distribution function at each distinct value, ties counted by half."""
        masses = np.bincount(ranks, self.weights)
        return np.cumsum(masses) - masses / 2

    def variance(self, values: Array) -> float:
        """The variance of the weighted mean of values, from the spread between clusters."""
        centred = self.weights * (values - self.weights @ values)
        sums = np.bincount(self.clusters, centred)
        # A heavy cluster pulls the mean toward itself, which hides part of its deviation.
        return float(np.square(sums) @ (1 / np.maximum(1 - self.cluster_masses, 1e-12)))

    @cached_property
    def cluster_count(self) -> float:
        """The effective number of clusters."""
        return kish_size(self.cluster_masses)

    @cached_property
    def effective_size(self) -> float:
        """The number of independent, equally weighted rows that would be as informative."""
        size = kish_size(self.distinct_masses)
        if not self.chained or len(self.cluster_masses) < 2:
            return self.cluster_count
        inflations = []
        for ranks in self.ranks:
            if ranks.any():
                centred = self.mid_ranks(ranks)[ranks] - 0.5
                alone = np.square(np.bincount(self.distinct, self.weights * centred)).sum()
                inflations.append(self.variance(centred) / alone)
        inflation = float(np.mean(inflations)) if inflations else 1.0
        return max(size / max(inflation, 1.0), self.cluster_count)
