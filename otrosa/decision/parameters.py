"""The parameters of the inputs' law, each with the log-density of some rows as a function of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import openturns as ot

from .. import _compat
from .._arrays import Array
from .._compat import OPENTURNS_ERRORS
from .._messages import UndefinedResultError
from ..law.blocks import is_independent, is_joint
from .failure_rows import Points, scores_at
from .scalar_laws import MomentLaw, log_density, scalar_law, values_of, with_values


def _marginal(law: ot.Distribution, column: int) -> ot.Distribution:
    """OpenTURNS takes Uniform(0, 1) for a copula, whose marginal has no parameters."""
    return law if law.getDimension() == 1 else law.getMarginal(column)


class Family(Protocol):
    """A part of the law, with its vector of parameters."""

    values: Array
    has_atoms: bool
    moves_bounds: bool  # It is true if the support may change with the values.

    def log_density(self, values: Array, points: Points) -> Array:
        """That of the whole law, but for terms that these parameters leave alone."""


class _Marginal:
    """One input's law, while the others and the copula stay as they are."""

    def __init__(self, law: ot.Distribution, column: int, by_moments: bool = False) -> None:
        marginal = _marginal(law, column)
        self._law = MomentLaw(marginal) if by_moments else scalar_law(marginal)
        self._column, self._is_alone = column, is_independent(law)
        self.moves_bounds = getattr(self._law, "moves_bounds", True)
        self.values, self.has_atoms = self._law.values, not marginal.isContinuous()

    def log_density(self, values: Array, points: Points) -> Array:
        x = points.x[:, self._column]
        logs = self._law.log_density(values, x)
        if self._is_alone:
            return logs
        change = points.copula_change({self._column: scores_at(self._law.cdf(values, x))})
        return np.where(np.isneginf(logs), logs, logs + change)


class _Copula:
    has_atoms = moves_bounds = False

    def __init__(self, law: ot.Distribution) -> None:
        self._copula = law.getCopula()
        self.values = values_of(self._copula)

    def log_density(self, values: Array, points: Points) -> Array:
        return log_density(with_values(self._copula, values), points.levels)


class _Whole:
    moves_bounds = True

    def __init__(self, law: ot.Distribution) -> None:
        self._law, self.values = law, values_of(law)
        self.has_atoms = not law.isContinuous()

    def log_density(self, values: Array, points: Points) -> Array:
        return log_density(with_values(self._law, values), points.sample)


@dataclass(frozen=True)
class Parameter:
    """One entry of a family's vector."""

    family: Family
    position: int

    @property
    def value(self) -> float:
        return float(self.family.values[self.position])

    def log_density(self, step: float, points: Points) -> Array:
        """With the parameter moved by that step; raises RefusedError if it cannot be."""
        values = self.family.values.copy()
        values[self.position] += step
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.family.log_density(values, points)


def moment_parameters(law: ot.Distribution, column: int) -> tuple[Parameter, Parameter]:
    """Return an input's shift, in its standard deviations, and the factor on that deviation."""
    family = _Marginal(law, column, by_moments=True)
    return Parameter(family, 0), Parameter(family, 1)


def parameters_of(law: ot.Distribution) -> list[list[Parameter | None]]:
    """In the layout of getParametersCollection; None for an entry that cannot be set alone."""
    try:
        layout = [list(zip(p.getDescription(), p)) for p in law.getParametersCollection()]
    except OPENTURNS_ERRORS:
        raise UndefinedResultError(
            f"OpenTURNS {ot.__version__} does not list the parameters of this "
            f"{_compat.class_name(law)}. Use computeProbability with the changed law."
        ) from None
    marginals = [_marginal(law, column) for column in range(law.getDimension())]
    whole = _Marginal(law, 0) if len(marginals) == 1 else _Whole(law)
    found = _matched([entry for point in layout for entry in point], whole, law)
    parameters = []
    for k, point in enumerate(layout):
        of_whole, found = found[: len(point)], found[len(point) :]
        if k < len(marginals) and (is_joint(law) or _is_own_point(law, point, k)):
            parameters.append(_matched(point, _Marginal(law, k), marginals[k]))
        elif is_joint(law) and point:
            parameters.append(_matched(point, _Copula(law), law.getCopula()))
        else:
            parameters.append(of_whole)
    return parameters


def _is_own_point(law: ot.Distribution, point: Sequence[tuple[str, float]], column: int) -> bool:
    """Whether these parameters are those of one independent input, which is quicker to read."""
    own = values_of(_marginal(law, column)).tolist()
    return is_independent(law) and [value for _, value in point] == own


def _matched(
    entries: Sequence[tuple[str, float]], family: Family, law: ot.Distribution
) -> list[Parameter | None]:
    """By position if the values are the family's first ones, and else by name and value."""
    values = family.values.tolist()
    if [value for _, value in entries] == values[: len(entries)]:
        return [Parameter(family, position) for position in range(len(entries))]
    own = list(zip(law.getParameterDescription(), values)) if values else []
    return [
        Parameter(family, own.index(entry)) if own.count(entry) == 1 else None for entry in entries
    ]
