"""A Gaussian process with a linear trend, tuned by restricted likelihood.

OpenTURNS' own searches its scales without a gradient and stalls over three decades, gives no
leave-one-out errors, and predicts too slowly for a sampler to run on it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from .._arrays import Array

_SCALES = (0.3, 300.0)  # in standard deviations of an input
_NUGGETS = (1e-10, 0.1)  # from what Cholesky needs, to the noise of a poor solver
_FIRST_NUGGET = 1e-4
_SPARE_ROWS = 4  # beyond the coefficients of a linear trend; with fewer, the trend is constant
_EXACT = 1e-18  # a variance that is rounding, for outputs of variance 1
_LINEAR = 1e-13  # the same, for a trend that leaves nothing to the process
_JITTER = 1e-14  # relative, for inputs that are constant, or proportional, in these rows
_SEARCH = {"maxfun": 45, "ftol": 2e-4}  # predictions hardly change after that
_RIDGE_SEARCH = {"maxfun": 100, "ftol": 5e-5}  # for three times as many parameters
_RIDGES = 2  # two_masses needs them
_STEP = 1e-3  # of finite differences
_CHUNK = 2_000_000  # correlations at a time, which bounds the memory
_FARTHEST = 400.0  # squared; beyond, correlations are nil, and denormal numbers slow


@dataclass(frozen=True)
class Kernel:
    """Squared-exponential, or else Matern 5/2; `logs` holds the log-scales, then the log-nugget.

    Each column of `ridges` is a combination of the inputs that counts as one more, as the ratio of
    two frequencies does near a resonance.
    """

    is_rough: bool
    logs: Array
    ridges: Array

    @classmethod
    def first(cls, dimension: int, is_rough: bool = False) -> Kernel:
        return cls(
            is_rough,
            np.log([2 * np.sqrt(dimension)] * dimension + [_FIRST_NUGGET]),
            np.zeros((dimension, 0)),
        )

    def scaled(self, z: Array) -> Array:
        return np.hstack([z / np.exp(self.logs[:-1]), z @ self.ridges])

    def squares(self, first: Array, second: Array) -> Array:
        first, second = self.scaled(first), self.scaled(second)
        squares = first @ (-2 * second.T)
        squares += np.square(first).sum(axis=1)[:, None]
        squares += np.square(second).sum(axis=1)
        return np.clip(squares, 0, _FARTHEST, out=squares)

    def __call__(self, first: Array, second: Array) -> Array:
        squares = self.squares(first, second)
        if not self.is_rough:
            squares *= -0.5
            return np.exp(squares, out=squares)
        r = np.sqrt(5 * squares)
        return np.asarray((1 + r + r * r / 3) * np.exp(-r))

    def slope(self, z: Array, correlation: Array) -> Array:
        """Minus twice the derivative in the squared distance."""
        if not self.is_rough:
            return correlation
        r = np.sqrt(5 * self.squares(z, z))
        return np.asarray(5 / 3 * (1 + r) * np.exp(-r))


class Process:
    """Inputs z and outputs y are on scales of about 1."""

    def __init__(self, z: Array, y: Array, kernel: Kernel) -> None:
        self.z, self.y, self.kernel = z, y, kernel
        self._has_slopes = len(z) > z.shape[1] + _SPARE_ROWS
        self._correlation, self._nugget = kernel(z, z), float(np.exp(kernel.logs[-1]))
        while True:
            try:
                noisy = self._correlation + self._nugget * np.eye(len(z))
                self._factor = linalg.cholesky(noisy, lower=True, check_finite=False)
                break
            except linalg.LinAlgError:
                self._nugget *= 10
        self._trend, white = self._whitened(self._basis(z)), self._whitened(y)
        gram = self._trend.T @ self._trend
        gram += _JITTER * np.trace(gram) * np.eye(len(gram))
        self._gram_factor = linalg.cholesky(gram, lower=True)
        self._coefficients = linalg.cho_solve((self._gram_factor, True), self._trend.T @ white)
        residuals = white - self._trend @ self._coefficients
        self._freedom = max(len(z) - len(gram), 1)
        self._variance = max(float(residuals @ residuals) / self._freedom, _EXACT)
        self._alpha = self._whitened(residuals, "T")
        self.is_linear = np.mean(np.square(y - self._basis(z) @ self._coefficients)) < _LINEAR

    def _basis(self, z: Array) -> Array:
        return np.c_[np.ones(len(z)), z] if self._has_slopes else np.ones((len(z), 1))

    def _whitened(self, values: Array, trans: str = "N") -> Array:
        return np.asarray(
            linalg.solve_triangular(self._factor, values, trans, lower=True, check_finite=False)
        )

    @cached_property
    def _precision(self) -> Array:
        """The inverse correlation, with the trend projected out."""
        inverse = linalg.lapack.dpotri(self._factor, lower=True)[0]
        inverse += np.tril(inverse, -1).T
        along = linalg.solve_triangular(
            self._gram_factor, self._whitened(self._trend, "T").T, lower=True
        )
        return np.asarray(inverse - along.T @ along)

    def deviance(self) -> tuple[float, Array]:
        """Minus twice the restricted log-likelihood, and its gradient, per row."""
        volume = 2 * sum(np.log(np.diag(f)).sum() for f in (self._factor, self._gram_factor))
        slope = self._precision - np.outer(self._alpha, self._alpha) / self._variance
        weighted = slope * self.kernel.slope(self.z, self._correlation)
        centred, dimension = self.z - self.z.mean(axis=0), self.z.shape[1]
        scaled = self.kernel.scaled(centred)
        pull = 2 * (weighted.sum(axis=1)[:, None] * scaled - weighted @ scaled)
        by_scale, by_ridge = (
            (pull * scaled)[:, :dimension].sum(axis=0),
            -centred.T @ pull[:, dimension:],
        )
        gradient = np.r_[by_scale, self._nugget * np.trace(slope), by_ridge.ravel()]
        return (self._freedom * np.log(self._variance) + volume) / len(self.z), gradient / len(
            self.z
        )

    def slopes(self) -> Array:
        """The gradient of the mean at each row."""
        steps, here = _STEP * np.eye(self.z.shape[1]), self.mean(self.z)
        return np.column_stack([self.mean(self.z + step) - here for step in steps]) / _STEP

    def with_ridges(self) -> Kernel:
        """A kernel to tune from, with ridges in the directions where the slope varies most."""
        slopes = self.slopes()
        directions = np.linalg.svd(slopes - slopes.mean(axis=0), full_matrices=False)[2][:_RIDGES]
        sharpness = np.exp(-self.kernel.logs[:-1].min())
        logs = np.r_[self.kernel.logs[:-1] + 1, self.kernel.logs[-1]]
        return Kernel(
            self.kernel.is_rough, logs, directions.T * sharpness / (1 + np.arange(len(directions)))
        )

    def left_out(self) -> Array:
        """The prediction at each row from all the others."""
        return np.asarray(self.y - self._alpha / np.maximum(np.diag(self._precision), _JITTER))

    def _chunks(self, z: Array) -> list[Array]:
        return np.array_split(z, len(z) * len(self.z) // _CHUNK + 1)

    def mean(self, z: Array) -> Array:
        trend = self._basis(z) @ self._coefficients
        if self.is_linear:
            return np.asarray(trend)
        return trend + np.concatenate(
            [self.kernel(c, self.z) @ self._alpha for c in self._chunks(z)]
        )

    def _explained(self, z: Array) -> tuple[Array, Array]:
        """Factors of what the rows remove from the prior, and of what the trend's error adds."""
        white = self._whitened(self.kernel(self.z, z))
        gap = self._basis(z).T - self._trend.T @ white
        return white, linalg.solve_triangular(self._gram_factor, gap, lower=True)

    def deviation(self, z: Array) -> Array:
        shares = [
            1 - np.square(white).sum(axis=0) + np.square(gap).sum(axis=0)
            for white, gap in map(self._explained, self._chunks(z))
        ]
        return np.sqrt(self._variance * (np.maximum(np.concatenate(shares), 0) + self._nugget))

    def covariance(self, z: Array) -> Array:
        """In units of the process' variance."""
        white, gap = self._explained(z)
        return np.asarray(
            self.kernel(z, z) - white.T @ white + gap.T @ gap + self._nugget * np.eye(len(z))
        )


def tuned(z: Array, y: Array, *starts: Kernel) -> Process:
    """The likeliest process that is reached from any of these kernels."""
    best = Process(z, y, starts[0])
    if best.is_linear:
        return best
    bounds, least = np.log([_SCALES] * z.shape[1] + [_NUGGETS]).tolist(), np.inf
    for start in starts:

        def objective(parameters: Array, start: Kernel = start) -> tuple[float, Array]:
            nonlocal best, least
            logs, ridges = np.split(parameters.copy(), [len(start.logs)])
            process = Process(
                z, y, Kernel(start.is_rough, logs, ridges.reshape(start.ridges.shape))
            )
            value, gradient = process.deviance()
            if value < least:
                best, least = process, value
            return value, gradient

        optimize.minimize(
            objective,
            np.r_[start.logs, start.ridges.ravel()],
            jac=True,
            bounds=bounds + [(-1 / _SCALES[0], 1 / _SCALES[0])] * start.ridges.size,
            options=_RIDGE_SEARCH if start.ridges.size else _SEARCH,
        )
    return best
