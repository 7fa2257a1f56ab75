"""Redrawing some inputs from their law given the others."""

from collections.abc import Sequence

import numpy as np
import openturns as ot

from .._arrays import Array, to_sample
from .blocks import independent_blocks
from .gaussian import GaussianSpace
from .marginals import marginals_of

_OTHER_LEVELS = (0.2, 0.7)  # any levels at which to look at a copula
_OWN_LEVELS = (0.1, 0.4, 0.8)
_FLAT = 1e-8  # in log-density


def _refuse_dependent_atoms(block: ot.Distribution, names: Sequence[str]) -> None:
    for i, law in enumerate(marginals_of(block)):
        if law.isContinuous() or not law.getStandardDeviation()[0] > 0:
            continue
        points = np.tile(np.linspace(*_OTHER_LEVELS, len(names)), (len(_OWN_LEVELS), 1))
        points[:, i] = _OWN_LEVELS
        if np.ptp(np.array(block.getCopula().computeLogPDF(to_sample(points)))) > _FLAT:
            raise ValueError(
                f"Input {names[i]} is discrete and depends on others, and otrosa cannot draw from "
                "such a conditional law. Make it a continuous input that the model rounds."
            )


class Redrawer:
    """Each row has its own order of the inputs: the first ones are kept, the rest redrawn."""

    def __init__(self, distribution: ot.Distribution, names: Sequence[str]) -> None:
        self._space = GaussianSpace(distribution)
        self._blocks: list[tuple[Array, ot.Distribution]] = []  # those with dependence within
        first = 0
        for block in independent_blocks(distribution):
            size = block.getDimension()
            if size > 1:
                _refuse_dependent_atoms(block, names[first : first + size])
                self._blocks.append((first + np.arange(size), block))
            first += size
        self.largest_block = max((len(columns) for columns, _ in self._blocks), default=1)

    def redraw(self, x: Array, places: Array, counts: Array, rng: np.random.Generator) -> Array:
        """For each count, x with that many inputs kept, all from the same random numbers.

        ``places[row, i]`` is the place of input i in that row's order.
        """
        noise = rng.standard_normal(x.shape)
        kept = places < counts[:, None, None]
        fresh = np.repeat(self._space.to_physical(noise)[None], len(counts), axis=0)
        for columns, block in self._blocks:
            orders, which = np.unique(np.argsort(places[:, columns]), axis=0, return_inverse=True)
            for k, order in enumerate(orders):
                # The map is triangular: new normal variables at the end leave the start as it is.
                space = GaussianSpace(block.getMarginal(order.tolist()), with_draws=False)
                rows, ordered = np.flatnonzero(which.ravel() == k)[:, None], columns[order]
                known = space.to_gaussian(x[rows, ordered], rng)
                u = np.where(kept[:, rows, ordered], known, noise[rows, ordered])
                drawn = space.to_physical(u.reshape(-1, len(order)))
                fresh[:, rows, ordered] = drawn.reshape(u.shape)
        return np.where(kept, x, fresh)
