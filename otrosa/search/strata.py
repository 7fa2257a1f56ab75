"""Latin hypercubes within a mixture, which sharpen what is read on one input at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._arrays import Array
from .mixture import Mixture

_MOST_INPUTS = 20  # with more, sorting would take a good part of a run
_SLICES = 8  # of an axis, to measure its effect; more would need more rows
_MOST_SPARED = 0.9  # beyond, what is left is a small difference of noisy terms


@dataclass(frozen=True)
class StratifiedDraws:
    u: Array
    components: Array
    slices: Array  # by row and stratified axis

    @classmethod
    def of(cls, mixture: Mixture, size: int, rng: np.random.Generator) -> StratifiedDraws:
        dimension = len(mixture.components[0].mean)
        if dimension > _MOST_INPUTS:
            return cls(mixture.draw(size, rng), np.zeros(size, int), np.zeros((size, 0), int))
        u, slices = rng.standard_normal((size, dimension)), np.empty((size, dimension), int)
        chosen = rng.choice(len(mixture.shares), size, p=mixture.shares)
        for k, component in enumerate(mixture.components):
            ranks = np.argsort(u[chosen == k], axis=0)
            count = max(len(ranks), 1)
            noise = special.ndtri((ranks + rng.random(ranks.shape)) / count)
            u[chosen == k] = component.transform(noise)
            slices[chosen == k] = ranks * _SLICES // count
        return cls(u, chosen, slices)

    def spared_share(self, values: Array) -> float:
        """Of the variance that a mean of independent draws would have: each axis' own effect."""
        counts = np.bincount(self.components)
        means = np.bincount(self.components, values) / np.maximum(counts, 1)
        gaps = values - means[self.components]
        variances = np.bincount(self.components, np.square(gaps)) / np.maximum(counts - 1, 1)
        spared = 0.0
        for column in self.slices.T:
            cells = self.components * _SLICES + column
            sizes = np.bincount(cells, minlength=len(counts) * _SLICES)
            sums = np.bincount(cells, gaps, len(sizes))
            freedoms = np.count_nonzero(sizes.reshape(-1, _SLICES), axis=1) - 1
            spared += sums @ (sums / np.maximum(sizes, 1)) - freedoms @ variances
        return float(np.clip(spared / (len(values) * values.var() + 1e-300), 0, _MOST_SPARED))
