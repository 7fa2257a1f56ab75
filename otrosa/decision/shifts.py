"""Pf against each input's own mean and standard deviation, with the copula held."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array, kish_size
from .._compat import OPENTURNS_ERRORS
from .._progress import waiting
from ..conditional.contents import Contents
from ..divergence.estimate import Estimate
from ..law.marginals import support_bounds
from .derivatives import MOVES_ATOM, Derivatives
from .parameters import Parameter, moment_parameters
from .reweighting import require_known_law
from .scalar_laws import RefusedError

_NO_MOMENTS = "its law has no finite mean and standard deviation"
_STRAIGHT = 0.2  # A tangent stands for the curve up to this change of log Pf.
_KEPT = 0.5  # Reweighted failures must keep this share of their effective size.
_UNDEFINED = Estimate(np.nan, np.nan, 1.0)


def _without_constants(contents: Contents, varying: list[int]) -> Contents:
    """A constant depends on nothing, and would deprive the other inputs of their density."""
    if len(varying) == len(contents.names):
        return contents
    draws = contents.draws
    variants = tuple(replace(each, inputs=each.inputs[:, varying]) for each in draws.variants)
    return Contents(
        replace(draws, inputs=draws.inputs[:, varying], variants=variants),
        contents.distribution.getMarginal(varying),
        tuple(contents.names[i] for i in varying),
    )


class Shifts:
    """`moment` is 0 for a shift in standard deviations, and 1 for the logarithm of a stretch."""

    def __init__(self, contents: Contents) -> None:
        self._varying = np.flatnonzero(np.less(*support_bounds(contents.distribution))).tolist()
        self._contents = _without_constants(contents, self._varying)
        self._derivatives = Derivatives(self._contents, of_marginals=True)
        self._slopes: dict[tuple[int, int], tuple[Estimate, str]] = {}

    @classmethod
    def of(cls, contents: Contents) -> Shifts:
        """Return the sample's own, so that its analyses compute each slope once."""
        require_known_law(contents)
        if cls not in contents.shared:
            contents.shared[cls] = cls(contents)
        shifts: Shifts = contents.shared[cls]
        return shifts

    def _parameter(self, column: int, moment: int) -> Parameter:
        return moment_parameters(self._contents.distribution, self._varying.index(column))[moment]

    def slope(self, column: int, moment: int) -> tuple[Estimate, str]:
        """Return the derivative of log Pf, and why it is NaN, if it is."""
        if column not in self._varying:
            return _UNDEFINED, MOVES_ATOM
        try:
            parameter = self._parameter(column, moment)
        except (*OPENTURNS_ERRORS, RefusedError):
            return _UNDEFINED, _NO_MOMENTS
        if (column, moment) not in self._slopes:
            with waiting("the derivatives"):
                self._slopes[column, moment] = self._derivatives.derivative(parameter)
        return self._slopes[column, moment]

    def reachable_factor(self, column: int, moment: int, step: float) -> Estimate | None:
        """Return the factor on Pf at this step, or None if the failures cannot give it."""
        (ratios,), weights = self._ratios(column, moment, [step]), self._contents.rows.weights
        if ratios is None:
            is_straight = abs(step * self.slope(column, moment)[0].value) <= _STRAIGHT
            return self._tangent(column, moment, step) if is_straight else None
        is_kept = kish_size(weights * ratios[: len(weights)]) >= _KEPT * kish_size(weights)
        return self._derivatives.failures.mean(ratios) if is_kept else None

    def _tangent(self, column: int, moment: int, step: float) -> Estimate:
        slope = self.slope(column, moment)[0]
        # The second term allows for the curvature of a Pf that is linear in the step.
        error = np.hypot(step * slope.deviation, (step * slope.value) ** 2 / 3)
        return Estimate(np.exp(step * slope.value), 0.0, slope.freedom, float(error))

    def _ratios(self, column: int, moment: int, steps: list[float]) -> list[Array | None]:
        """Return the rows' density ratios at each step, or None where the support would move."""
        parameter, points = self._parameter(column, moment), self._derivatives.failures.points
        if parameter.family.moves_bounds:
            return [None] * len(steps)
        before, found = parameter.log_density(0.0, points), list[Any]()
        for step in steps:
            try:
                after = parameter.log_density(np.expm1(step) if moment else step, points)
            except RefusedError:
                found.append(None)
                continue
            with np.errstate(invalid="ignore"):
                found.append(np.nan_to_num(np.exp(after - before), posinf=0))
        return found

    def factors(self, column: int, moment: int, steps: list[float]) -> list[Estimate]:
        """Return the factor on Pf at each step, or its tangent where the support would move."""
        mean, pairs = (
            self._derivatives.failures.mean,
            zip(steps, self._ratios(column, moment, steps)),
        )
        return [self._tangent(column, moment, h) if r is None else mean(r) for h, r in pairs]
