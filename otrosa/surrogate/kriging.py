"""A Gaussian process for each output of a model, on standardised inputs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy import linalg, optimize, spatial

from .._arrays import Array, finite_rows
from .._compat import GaussianProcess

_SCALES = (0.3, 300.0)  # in standard deviations of an input
_NUGGETS = (1e-10, 0.1)


def _deviance(logs: Array, x: Array, y: Array) -> tuple[float, Array, float]:
    """Minus twice the profile log-likelihood, its gradient, and the variance of the process."""
    scaled, nugget = x / np.exp(logs[:-1]), np.exp(logs[-1])
    correlation = np.exp(-spatial.distance.cdist(scaled, scaled, "sqeuclidean") / 2)
    factor = linalg.cho_factor(correlation + nugget * np.eye(len(x)))
    inverse = linalg.cho_solve(factor, np.eye(len(x)))
    residuals = y - inverse.sum(axis=0) @ y / inverse.sum()
    alpha = linalg.cho_solve(factor, residuals)
    variance = max(residuals @ alpha / len(x), 1e-30)
    slope = inverse - np.outer(alpha, alpha) / variance
    weighted = slope * correlation
    by_scale = 2 * (weighted.sum(axis=1) @ scaled**2 - ((weighted @ scaled) * scaled).sum(axis=0))
    value = len(x) * np.log(variance) + 2 * np.log(np.diag(factor[0])).sum()
    return value, np.r_[by_scale, nugget * np.trace(slope)], variance


def _tune(x: Array, y: Array, previous: Array | None) -> Array:
    """Log-scales and log-nugget by maximum likelihood.

    OpenTURNS searches the scales themselves, without a gradient, and stalls over three decades.
    """
    bounds = np.log([_SCALES] * x.shape[1] + [_NUGGETS]).tolist()
    fresh = np.log([2 * np.sqrt(x.shape[1])] * x.shape[1] + [1e-4])

    def objective(logs: Array) -> tuple[float, Array]:
        value, gradient, _ = _deviance(logs, x, y)
        return value / len(x), gradient / len(x)

    options = {"maxfun": 60, "ftol": 1e-5}
    starts = [fresh] if previous is None else [previous, fresh]
    results = [
        optimize.minimize(objective, s, jac=True, bounds=bounds, options=options) for s in starts
    ]
    return min(results, key=lambda result: result.fun).x


class Kriging:
    """One output. A constant one needs no process."""

    def __init__(self, x: Array, y: Array, like: Kriging | None, tune: bool) -> None:
        self._centre, self._spread = float(y.mean()), float(y.std())
        self.logs: Array | None = like.logs if like else None
        self._process = None
        if self._spread <= 1e-13 * abs(self._centre):
            return
        y = (y - self._centre) / self._spread
        if tune or self.logs is None:
            self.logs = _tune(x, y, self.logs)
        variance = _deviance(self.logs, x, y)[2]
        model = ot.SquaredExponential(np.exp(self.logs[:-1]).tolist(), [float(np.sqrt(variance))])
        model.setNuggetFactor(float(np.exp(self.logs[-1])))
        self._process = GaussianProcess(x, y, model)

    def mean(self, x: Array) -> Array:
        return self._centre + self._spread * (
            self._process.mean(x) if self._process else np.zeros(len(x))
        )

    def deviation(self, x: Array) -> Array:
        return self._spread * np.sqrt(
            self._process.variance(x) if self._process else np.zeros(len(x))
        )

    def covariance(self, x: Array) -> Array:
        return self._process.covariance(x) if self._process else np.zeros((len(x), len(x)))


@dataclass(frozen=True)
class Standardizer:
    """Physical inputs to comparable scales, which keeps a linear model linear."""

    centre: Array
    spread: Array

    @classmethod
    def of(cls, nominal: Array) -> Standardizer:
        low, centre, high = np.quantile(nominal, [0.16, 0.5, 0.84], axis=0)
        spread = np.where(high > low, (high - low) / 2, np.ptp(nominal, axis=0))
        return cls(centre, np.where(spread > 0, spread, 1.0))

    def __call__(self, x: Array) -> Array:
        return (x - self.centre) / self.spread


class Surrogate:
    """The table of outputs anywhere; near a point without finite outputs, it gives the same."""

    def __init__(
        self,
        x: Array,
        values: Array,
        scale: Standardizer,
        like: Surrogate | None = None,
        tune: bool = True,
    ) -> None:
        x, first = np.unique(x, axis=0, return_index=True)
        self.x, self.values, self.scale = x, values[first], scale
        self._valid = finite_rows(self.values)
        if self._valid.sum() < 3:
            raise RuntimeError(
                "The model gave almost no finite output, so there is nothing to learn from."
            )
        known = scale(x[self._valid])
        columns = enumerate(self.values[self._valid].T)
        self.outputs: list[Kriging] = [
            Kriging(known, y, like.outputs[j] if like else None, tune) for j, y in columns
        ]

    def mean(self, x: Array) -> Array:
        values = np.column_stack([output.mean(self.scale(x)) for output in self.outputs])
        if not self._valid.all():
            nearest = spatial.cKDTree(self.scale(self.x)).query(self.scale(x))[1]
            odd = ~self._valid[nearest]
            values[odd] = self.values[nearest[odd]]
        return values

    def deviation(self, x: Array) -> Array:
        return np.column_stack([output.deviation(self.scale(x)) for output in self.outputs])

    def without(self, left_out: Array) -> Surrogate:
        """The same processes, blind to some of the points."""
        kept = ~(left_out & self._valid)
        return Surrogate(self.x[kept], self.values[kept], self.scale, self, tune=False)
