"""What the paper's two maximum-entropy estimators share: exponents, quadrature and order."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import openturns as ot
from numpy.polynomial import Polynomial, legendre

from .._arguments import as_labels, as_matrix, as_weights
from .._arrays import Array, normalized, to_sample
from .._messages import Message, warn
from .clusters import FOLDS, ClusteredRows, looks_continuous
from .dual import Solution, orthonormalizer

FEWEST_VALUES = 5
_MOST_EXPONENTS = 24  # double precision tells no more apart
_DEPENDENT = 1e-9  # a power this near to the span of the others is lost in rounding
_PATIENCE = 3  # orders that may fail in a row


def as_exponents(exponents: Any) -> Array:
    """Distinct positive exponents; a whole number n stands for 1/2, 1, ..., n/2."""
    if isinstance(exponents, (int, np.integer)) and not isinstance(exponents, bool):
        exponents = np.arange(1, exponents + 1) / 2
    values = np.array([])
    if np.ndim(exponents) == 1 and len(exponents):
        values = as_matrix(exponents, "exponents")[:, 0]
    if not 0 < len(set(values)) == len(values) <= _MOST_EXPONENTS or values.min() <= 0:
        raise ValueError(
            "exponents must be a list of at most 24 distinct positive numbers, such as "
            f"[0.5, 1, 1.5], or their number; got {exponents!r}."
        )
    return values


def weighted_rows(
    sample: Any, dimension: int, weights: Any, chains: Any
) -> tuple[Array, ClusteredRows]:
    """The rows of positive weight, and their structure."""
    values = as_matrix(sample, "sample")
    if values.shape[1] != dimension:
        raise ValueError(
            f"sample must have {'2 columns' if dimension > 1 else '1 column'}, got "
            f"{values.shape[1]}: select them, or transpose it to have a row per draw."
        )
    weights, labels = as_weights(weights, len(values)), as_labels(chains, len(values))
    kept = weights > 0
    values = values[kept]
    count = min(len(np.unique(column)) for column in values.T)
    if count < FEWEST_VALUES:
        raise ValueError(
            f"sample has {count} distinct values in a column, and a density needs at least "
            f"{FEWEST_VALUES}. For a discrete variable, count its frequencies instead."
        )
    columns = list(values.T)
    labels = None if labels is None else labels[kept]
    return values, ClusteredRows(columns, weights[kept], labels, looks_continuous(columns))


def quadrature(edges: Array, order: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights, with a row for each panel between edges."""
    nodes, weights = legendre.leggauss(order)
    widths = np.diff(edges)[:, None]
    return edges[:-1, None] + widths * (nodes + 1) / 2, widths * weights / 2


class Basis:
    """Orthonormal functions: 1, then combinations of the first powers, then `extra` others."""

    def __init__(self, exponents: Array, nodes: Array, masses: Array, extra: int = 0) -> None:
        self._exponents, self._extra = exponents, extra
        self._are_halves = np.array_equal(exponents, np.arange(1, len(exponents) + 1) / 2)
        self._coefficients = orthonormalizer(self._features(nodes), masses, _DEPENDENT)
        diagonal = np.r_[np.diag(self._coefficients)[: len(exponents) + 1], 0]
        self.order = int(np.argmax(diagonal == 0)) - 1  # how many first powers can be told apart

    def _features(self, u: Array) -> Array:
        count = len(self._exponents)
        # The powers k/2 span the polynomials in sqrt(u), which have a far steadier basis.
        steady = legendre.legvander(2 * np.sqrt(u) - 1, count + self._extra)
        if self._are_halves:
            return steady
        return np.concatenate(
            [u[..., None] ** np.r_[0, self._exponents], steady[..., 1 : 1 + self._extra]], -1
        )

    def __call__(self, u: Array) -> Array:
        return self._features(u) @ self._coefficients

    def require_all(self) -> Basis:
        if self.order < len(self._exponents):
            raise ValueError(
                f"The powers {self._exponents.tolist()} cannot be told apart in double precision "
                "on this support: give fewer exponents, spread them out, or narrow the support."
            )
        return self

    def in_powers(self, order: int) -> Array:
        """The coefficient of each of the first powers, by row, in each function, by column."""
        change = np.eye(order + 1)
        for k in range(order + 1 if self._are_halves else 0):
            change[: k + 1, k] = legendre.Legendre.basis(k, [0, 1]).convert(kind=Polynomial).coef
        return (change @ self._coefficients[: order + 1, : order + 1])[1:, 1:]


def choose_order(
    rows: ClusteredRows,
    first: Array,
    second: Array,
    orders: Sequence[int],
    solve: Callable[[Array], Solution],
) -> int:
    """The number of exponents with the best likelihood on held-out chains.

    `first` and `second` hold the basis of each axis at each row.
    """
    folds = [rows.folds == k for k in range(FOLDS)]
    others = [
        normalized(rows.weights * ~fold) if not fold.all() else rows.weights for fold in folds
    ]
    training = np.array([(first.T * weights) @ second for weights in others])
    best, best_score, failures = 1, -np.inf, 0
    for order in (order for order in orders if order < first.shape[1]):
        multipliers, log_partition, converged = solve(training[:, : order + 1, : order + 1])
        logs = -log_partition[rows.folds]
        for fold, fit in zip(folds, multipliers):
            logs[fold] += ((first[fold, : order + 1] @ fit) * second[fold, : order + 1]).sum(axis=1)
        # A high order dives past the last training row: one row there must not decide.
        score = rows.weights @ np.maximum(logs, -np.log(rows.effective_size) - 2)
        if converged and score > best_score + 1 / rows.effective_size:
            best, best_score, failures = order, score, 0
        else:
            failures += 1
        if failures == _PATIENCE:
            break
    return best


class FractionalFit:
    """The accessors of a fit; subclasses set these attributes and give `_density`."""

    _dimension: int
    _exponents: Array
    _converged: bool

    def _density(self, points: Array) -> Array:
        raise NotImplementedError

    def _report(self, converged: bool) -> None:
        self._converged = converged
        if not converged:
            text = (
                f"{type(self).__name__} could not match the moments of {len(self._exponents)} exponents: the sample may have too few distinct values, or lie on a curve. Give "
                "fewer exponents."
            )
            warn(Message("convergence.moments", text))

    def hasConverged(self) -> bool:
        """Whether the fit matches its moments."""
        return self._converged

    def getExponents(self) -> ot.Point:
        """The exponents of the moments."""
        return ot.Point(self._exponents.tolist())

    def computePDF(self, x: Any) -> Any:
        """The fitted density.

        Parameters
        ----------
        x : float, sequence of float or ot.Sample
            One point or several: in the sample's unit for a density, in [0, 1] for a copula.

        Returns
        -------
        float or ot.Sample
            A float at one point, and a column at several.

        Raises
        ------
        ValueError
            If the points have another dimension.
        """
        points = as_matrix(np.atleast_1d(x), "x")
        is_single = np.ndim(x) <= 1 and points.size == self._dimension
        points = points.T if is_single else points
        if points.shape[1] != self._dimension:
            raise ValueError(f"x must have {self._dimension} components, got shape {np.shape(x)}.")
        densities = self._density(points[:, 0] if self._dimension == 1 else points)
        return float(densities[0]) if is_single else to_sample(densities)
