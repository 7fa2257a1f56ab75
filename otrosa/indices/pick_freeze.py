"""Closed, total and Shapley indices of the failure indicator, by pick-freeze from failure rows.

A trial keeps some inputs of a failure, redraws the others, and sees whether it still fails. For
Shapley effects of the indicator, see [DemangeChryst2022].
"""

from dataclasses import replace

import numpy as np

from .._arrays import Array, kish_size, resample
from ..calls.budget import BudgetedModel
from ..density.clusters import ClusteredRows
from ..divergence.estimate import Estimate
from ..law.redraw import Redrawer
from ..problem.weighted import WeightedDraws

_MOST_ORDERS = 720  # with many dependent inputs, each order needs a map of its own
_MOST_SAFE = 1 / 4  # of the rows checked: a surrogate's may be a little off
_SMALL_BLOCK = 6  # inputs, which have no more orders than that


class PickFreeze:
    """With p the chance of still failing, the closed index is (p - Pf) / (1 - Pf)."""

    def __init__(
        self, model: BudgetedModel, draws: WeightedDraws, rows: ClusteredRows, redrawer: Redrawer
    ) -> None:
        self._model, self._draws, self._rows, self._redrawer = model, draws, rows, redrawer
        self._probability, self._dimension = draws.probability or 0.0, draws.inputs.shape[1]

    def _pick(self, size: int) -> Array:
        return self._model.rng.permutation(resample(self._rows.weights, size, self._model.rng))

    def _fails(self, x: Array) -> Array:
        return self._model.policy.failed(self._model.evaluate(x))

    def check_rows_fail(self, size: int) -> None:
        """A few calls that keep a sample of another model from giving plausible numbers."""
        safe = int((~self._fails(self._draws.inputs[self._pick(size)])).sum())
        if safe > _MOST_SAFE * size:
            raise ValueError(
                f"{safe} of {size} rows drawn from the source do not fail under this event. Pass a "
                "run of this very event."
            )

    def _trials(self, places: Array, counts: Array) -> tuple[Array, Array]:
        """The rows picked, and their closed index for each count of kept inputs."""
        picked = self._pick(len(places))
        points = self._redrawer.redraw(self._draws.inputs[picked], places, counts, self._model.rng)
        failed = np.array([self._fails(x) for x in points])
        return picked, (failed - self._probability) / (1 - self._probability)

    def _estimate(self, values: Array, sensitivity: float, *labelings: Array) -> Estimate:
        """The mean of trials, of which those with a label in common are not independent."""
        centred, size = (values - values.mean()) / len(values), len(values)
        alone = centred @ centred
        variance = alone + sum(
            np.square(np.bincount(labels, centred)).sum() - alone for labels in labelings
        )
        # The error of Pf matters when failure is common.
        shift = (
            sensitivity * self._probability * self._draws.relative_error / (1 - self._probability)
        )
        mean, unseen = float(values.mean()), 2 / size / (1 - self._probability)
        deviation = float(np.sqrt(max(variance, alone) + shift**2))
        groups = min(kish_size(np.bincount(labels).astype(float)) for labels in labelings)
        # An outcome that no trial met may still happen.
        low, high = mean - unseen, mean + unseen
        return Estimate(mean, deviation, max(groups - 1, 1), limits=(0, 1), low=low, high=high)

    def closed(self, kept: Array, size: int, complement: bool = False) -> Estimate:
        """The closed index of the inputs in the mask, or one minus it."""
        if kept.all() or not kept.any():
            return Estimate.exact(float(kept.all() != complement))
        places = np.argsort(np.argsort(~kept, kind="stable"))
        picked, (values,) = self._trials(np.tile(places, (size, 1)), np.array([kept.sum()]))
        return self._estimate(
            1 - values if complement else values, 1 - values.mean(), self._rows.clusters[picked]
        )

    def shapley(self, calls: int) -> list[Estimate]:
        """Each input's gain in closed index, averaged over random orders of arrival."""
        dimension, rng = self._dimension, self._model.rng
        if dimension == 1:
            return [Estimate.exact(1.0)]
        size = calls // (dimension - 1)
        distinct = size if self._redrawer.largest_block <= _SMALL_BLOCK else min(size, _MOST_ORDERS)
        # Rotating an order gives each input every place once, which removes much of the noise.
        squares, turns = np.divmod(np.arange(size) % distinct, dimension)
        places = (
            np.argsort(rng.random((squares.max() + 1, dimension)))[squares] + turns[:, None]
        ) % dimension
        picked, values = self._trials(places, np.arange(1, dimension))
        gains = np.diff(np.vstack([np.zeros(size), values, np.ones(size)]), axis=0)
        effects = np.take_along_axis(gains.T, places, axis=1)
        labelings = [self._rows.clusters[picked]]
        if distinct < size:  # trials that share an order
            labelings.append(np.arange(size) % distinct)
        estimates = [self._estimate(column, 1 / dimension, *labelings) for column in effects.T]
        # Noise can make a small effect negative: take the nearest effects that are not.
        ordered = np.sort(effects.mean(axis=0))[::-1]
        excess = float(((np.cumsum(ordered) - 1) / np.arange(1, dimension + 1)).max())
        return [replace(e, value=e.value - excess, low=e.low - excess) for e in estimates]
