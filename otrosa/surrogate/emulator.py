"""The whole table of outputs, learnt from true evaluations."""

from __future__ import annotations

import copy

import numpy as np
from scipy import spatial

from .._arrays import Array, finite_rows
from ..problem.event import Problem
from .regression import Regression
from .scales import InputScale, input_scales

_FEWEST_ROWS = 3
_FAR_FOCUS = 0.2  # the weight of the row farthest from the border, against 1 for the nearest
_FIRST_ROWS = 150  # of a large set, plus two per input
_NEAR_SHARE = 0.25  # of a large set: half of the first rows come from those nearest to failure
_ADDITIONS, _ADDED_ROWS = 3, 100  # rounds of the rows that are predicted worst
_POOL = 6000  # rows among which those are sought
_GOOD_ENOUGH = 1e-4  # a mean error near the border, in deviations of the output


def _nearness(problem: Problem, values: Array) -> Array:
    """From 0 for the row that is farthest from the border of failure, to 1."""
    margins = (
        np.abs(problem.criterion.margin(values, values)) if problem.criterion else values[:, 0]
    )
    return np.asarray(np.argsort(np.argsort(-margins)) / max(len(values) - 1, 1))


class Surrogate:
    """Near a point without finite outputs, it gives the same. The points are distinct."""

    def __init__(self, problem: Problem, x: Array, values: Array, like: Surrogate | None) -> None:
        self.x, self.values, self._valid = x, values, finite_rows(values)
        if self._valid.sum() < _FEWEST_ROWS:
            raise RuntimeError(
                "The model gave almost no finite output, so there is nothing to learn from."
            )
        self._scales: list[InputScale] = like._scales if like else input_scales(problem)
        x, values = x[self._valid], values[self._valid]
        focus = _FAR_FOCUS + (1 - _FAR_FOCUS) * _nearness(problem, values)
        self._regressions: list[Regression] = [
            Regression(x, y, focus, self._scales, like._regressions[j] if like else None)
            for j, y in enumerate(values.T)
        ]
        self.fits = [regression.fit for regression in self._regressions]

    def mean(self, x: Array) -> Array:
        values = np.column_stack([fit.mean(x) for fit in self.fits])
        if not self._valid.all():
            nearest = spatial.cKDTree(self._scales[0](self.x)).query(self._scales[0](x))[1]
            odd = ~self._valid[nearest]
            values[odd] = self.values[nearest[odd]]
        return values

    def deviation(self, x: Array) -> Array:
        return np.column_stack([fit.deviation(x) for fit in self.fits])

    def without(self, left_out: Array) -> Surrogate:
        """The same forms, blind to some of the points."""
        blind, kept = copy.copy(self), ~left_out[self._valid]
        x, values = self.x[self._valid], self.values[self._valid]
        if kept.sum() >= _FEWEST_ROWS:
            blind.fits = [fit.on(x, y, kept) for fit, y in zip(self.fits, values.T)]
            blind.x, blind.values, blind._valid = (
                part[~left_out] for part in (self.x, self.values, self._valid)
            )
        return blind


def distinct_rows(x: Array) -> Array:
    """The first position of each point, in their order."""
    return np.sort(np.unique(x, axis=0, return_index=True)[1])


def learn_from_many(
    problem: Problem, x: Array, values: Array, rng: np.random.Generator
) -> tuple[Surrogate, Array]:
    """A surrogate on the few hundred rows that tell most, and their positions."""
    rows, size = distinct_rows(x), _FIRST_ROWS + 2 * x.shape[1]
    if len(rows) <= size + _ADDITIONS * _ADDED_ROWS:
        return Surrogate(problem, x[rows], values[rows], None), rows
    rows, known = rng.permutation(rows), np.nan_to_num(values)
    with np.errstate(over="ignore", invalid="ignore"):
        nearness = _nearness(problem, known[rows])
    is_near = (nearness > 1 - _NEAR_SHARE) | problem.failed(known[rows])
    # However few the failures are among the rows, all the pool's first places go to them.
    near = rows[is_near][np.argsort(~problem.failed(known[rows[is_near]]), kind="stable")][
        : _POOL // 2
    ]
    pool = np.union1d(near, rows[: _POOL // 2])
    chosen = np.union1d(rng.permutation(near)[: size // 2], rows[: size // 2])
    surrogate = Surrogate(problem, x[chosen], values[chosen], None)
    spread = np.ma.masked_invalid(values[pool]).std(axis=0).filled(1.0) + 1e-300
    for _ in range(_ADDITIONS):
        others = np.setdiff1d(pool, chosen)
        predicted = surrogate.mean(x[others])
        is_same = np.isfinite(predicted) == np.isfinite(values[others])
        with np.errstate(invalid="ignore"):
            gaps = np.abs(np.nan_to_num(predicted - values[others], posinf=0, neginf=0)) / spread
        errors = np.where(is_same, gaps, 1.0).max(axis=1)
        errors *= np.where(np.isin(others, near), 1, _FAR_FOCUS)
        if errors.mean() < _GOOD_ENOUGH:
            break
        # Drawn, and not the very worst, which would all be one chain's.
        added = np.argsort(rng.exponential(size=len(others)) / (errors + 1e-200))[:_ADDED_ROWS]
        chosen = np.r_[chosen, others[added]]
        surrogate = Surrogate(problem, x[chosen], values[chosen], surrogate)
    return surrogate, chosen
