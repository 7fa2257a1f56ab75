"""The scales of the inputs and of an output on which a model may be smoothest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import ONE_STD_LEVELS, Array
from ...core.distributions.marginals import support_bounds
from ...core.problem.event import Problem

_NOMINAL_POINTS = 2000  # So many draws place each input's centre and spread to 3%.
_MIN_POSITIVE = 1e-12  # Before its logarithm, an input is raised to this share of its median.
_LARGEST_LOG = 50.0  # A process may stray far where it has no point.
# A warp is the logarithm of the distance to a pole. These place it, in ranges of the output,
# below its least value or, if negative, above its largest; 0 stands for no warp.
POLES = (0.0, 0.03, -0.03, np.inf)  # The last puts the pole at 0, for an output of one sign.


@dataclass(frozen=True)
class InputScale:
    """Centred and reduced inputs, some of them through their logarithm."""

    floors: Array  # These are positive for the inputs whose logarithm is taken.
    centre: Array
    spread: Array

    @classmethod
    def of(cls, nominal: Array, logarithmic: Array) -> InputScale:
        floors = logarithmic * _MIN_POSITIVE * np.median(nominal, axis=0)
        values = cls(floors, np.zeros(1), np.ones(1))(nominal)
        low, high, centre = np.quantile(values, (*ONE_STD_LEVELS, 0.5), axis=0)
        spread = np.where(high > low, (high - low) / 2, np.ptp(values, axis=0))
        return cls(floors, centre, np.where(spread > 0, spread, 1.0))

    def __call__(self, x: Array) -> Array:
        x, logged = x.copy(), self.floors > 0
        x[:, logged] = np.log(np.maximum(x[:, logged], self.floors[logged]))
        return (x - self.centre) / self.spread


def input_scales(problem: Problem, x: Array) -> list[InputScale]:
    """Return the physical scale, for sums, then a logarithmic one for positive inputs' products."""
    u = np.random.default_rng(0).standard_normal((_NOMINAL_POINTS, len(problem.names)))
    nominal = problem.space.to_physical(u)
    if (
        problem.tolerance is not None
    ):  # The evaluations of other distributions must keep their spread.
        nominal = np.vstack([nominal, np.resize(x, nominal.shape)])
    positive = (support_bounds(problem.distribution)[0] >= 0) & (nominal.min(axis=0) > 0)
    choices = [np.zeros_like(positive), positive] if positive.any() else [positive]
    return [InputScale.of(nominal, logarithmic) for logarithmic in choices]


@dataclass(frozen=True)
class Warp:
    """An increasing map of an output to a mean of 0 and a variance of 1."""

    side: float  # It is 1 if the pole is below the values, -1 if above, and 0 if there is none.
    pole: float
    centre: float = 0.0
    spread: float = 1.0

    @classmethod
    def of(cls, y: Array, place: float) -> Warp:
        """Return the warp of these values whose pole is at a `place` of POLES."""
        if np.isinf(place):
            bare = cls(float(y.min() > 0) - float(y.max() < 0), 0.0)
        else:
            end = y.min() if place > 0 else y.max()
            # The range of a heavy tail would put the pole too far to straighten it.
            gap = min(abs(place) * np.ptp(y), abs(np.median(y) - end) or np.inf)
            bare = cls(float(np.sign(place * gap)), float(end - np.sign(place) * gap))
        values = bare(y)
        return cls(bare.side, bare.pole, float(values.mean()), float(values.std()) or 1.0)

    def __call__(self, y: Array) -> Array:
        values = self.side * np.log(self.side * (y - self.pole)) if self.side else y
        return (values - self.centre) / self.spread

    def _distance(self, t: Array) -> Array:
        logs = self.side * self.centre + np.minimum(self.side * self.spread * t, _LARGEST_LOG)
        return np.exp(logs)

    def inverse(self, t: Array) -> Array:
        if self.side:
            return self.pole + self.side * self._distance(t)
        return self.centre + self.spread * t

    def stretch(self, t: Array) -> Array | float:
        """Return the derivative of the inverse."""
        return self.spread * self._distance(t) if self.side else self.spread
