"""Redrawing some inputs from their law given the others."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import openturns as ot

from .. import _compat
from .._arrays import Array, to_sample
from ..problem.gaussian import GaussianSpace, split_atoms
from ..problem.marginals import marginals_of


def independent_blocks(law: ot.Distribution) -> list[ot.Distribution]:
    """Consecutive groups of inputs that are independent of each other."""
    kind = _compat.class_name(law)
    if law.getDimension() == 1 or law.hasIndependentCopula():
        return marginals_of(law)
    # Old releases free a collection with its owner, so `whole` must outlive the loop over it.
    if kind == "BlockIndependentDistribution":
        whole = _compat.downcast(law, ot.BlockIndependentDistribution())
        parts = list(whole.getDistributionCollection())
    elif (
        kind == "JointDistribution"
        and _compat.class_name(law.getCopula()) == "BlockIndependentCopula"
    ):
        whole = _compat.downcast(law.getCopula(), _compat.find_class("BlockIndependentCopula")())
        marginals, parts = marginals_of(law), []
        for copula in whole.getCopulaCollection():
            parts.append(_compat.joint_distribution(marginals[: copula.getDimension()], copula))
            del marginals[: copula.getDimension()]
    else:
        return [law]
    return [block for part in parts for block in independent_blocks(part)]


def _refuse_dependent_atoms(block: ot.Distribution, names: Sequence[str]) -> None:
    smooth, atomic = split_atoms(block)
    for i in (i for i, law in atomic.items() if law.getStandardDeviation()[0] > 0):
        points = np.tile(np.linspace(0.2, 0.7, len(names)), (3, 1))
        points[:, i] = 0.1, 0.4, 0.8
        if np.ptp(np.array(smooth.getCopula().computeLogPDF(to_sample(points)))) > 1e-8:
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
                space = GaussianSpace(block.getMarginal(order.tolist()))
                rows, ordered = np.flatnonzero(which.ravel() == k)[:, None], columns[order]
                known = space.to_gaussian(x[rows, ordered], rng)
                u = np.where(kept[:, rows, ordered], known, noise[rows, ordered])
                fresh[:, rows, ordered] = space.to_physical(u.reshape(-1, len(order))).reshape(
                    u.shape
                )
        return np.where(kept, x, fresh)
