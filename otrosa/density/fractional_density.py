"""The maximum-entropy density under fractional moments."""

from typing import Any

import numpy as np
import openturns as ot

from .._arrays import Array
from ..law.marginals import histogram
from .dual import Solution, solve_dual
from .fractional import Basis, FractionalFit, as_exponents, choose_order, quadrature, weighted_rows

_ORDERS = (1, 2, 3, 4, 6, 8, 10, 12, 14, 16)
_PANELS_AROUND = 25  # edges over the rows' range and as far on each side
_FIXED_EDGES = np.r_[np.linspace(0, 1, 65) ** 2, 0.25 ** np.arange(6, 20)]  # ever finer toward 0
_PANELS_BY_RANK = 33
_NODES = 8  # per panel: moments are then right to rounding
_EVEN_SHARE = 0.01  # keeps the basis tame where there is no row
_NEWTON = (1e-13, 400)  # tolerance and steps; users compare the moments
_LARGEST_LOG = 600
_TABLE_CELLS = 64  # per panel, for the distribution function
_SPACINGS = 5  # averaged at each end


class MaxEntropyFractionalDensity(FractionalFit):
    r"""The density of largest entropy that has the sample's fractional moments.

    With :math:`u = (x - a) / (b - a)` on the support :math:`[a, b]`, it is proportional to
    :math:`\exp(-\sum_k \lambda_k u^{\beta_k})`.

    Parameters
    ----------
    sample : ot.Sample, array, list or series
        One column, of any sign and scale.
    exponents : sequence of float, or int, optional
        The :math:`\beta_k`; n stands for 1/2, 1, ..., n/2, and 3 is the paper's order. By
        default, held-out likelihood chooses n.
    support : ot.Interval or pair of floats, optional
        By default the sample's range, a little extended.
    weights, chains : sequence, optional
        As in :class:`ConditionalSample`.

    Raises
    ------
    ValueError
        If the sample has under 5 distinct values or leaves the support, or the exponents are not
        distinct and positive.

    Examples
    --------
    >>> import openturns as ot, otrosa
    >>> ot.RandomGenerator.SetSeed(0)
    >>> fit = otrosa.MaxEntropyFractionalDensity(ot.Normal(-5.0, 2.0).getSample(5000))
    >>> round(fit.computePDF(-5.0), 1), round(fit.getDistribution().computeCDF(-5.0), 1)
    (0.2, 0.5)
    """

    _dimension = 1

    def __init__(
        self,
        sample: Any,
        exponents: Any = None,
        support: Any = None,
        weights: Any = None,
        chains: Any = None,
    ) -> None:
        values, rows = weighted_rows(sample, 1, weights, chains)
        self._low, self._high = _as_support(support, values[:, 0])
        u = (values[:, 0] - self._low) / (self._high - self._low)
        # Panels follow the powers, which bend near 0, and the rows, wherever they gather.
        tails = np.linspace(-1, 2, _PANELS_AROUND) * np.ptp(u) + u.min()
        quantiles = np.quantile(u, np.linspace(0, 1, _PANELS_BY_RANK))
        self._edges = np.unique(np.clip(np.r_[_FIXED_EDGES, tails, quantiles], 0, 1))
        nodes, widths = (part.ravel() for part in quadrature(self._edges, _NODES))
        near = np.bincount(np.searchsorted(nodes[:-1], u), rows.weights, len(nodes))
        candidates = as_exponents(_ORDERS[-1] if exponents is None else exponents)
        self._basis = Basis(candidates, nodes, (1 - _EVEN_SHARE) * near + _EVEN_SHARE * widths)
        if exponents is not None:
            self._basis.require_all()
        basis, features = (self._basis(at)[:, : self._basis.order + 1] for at in (nodes, u))

        def solve(moments: Array) -> Solution:
            left, start = basis[:, : moments.shape[1]], np.zeros_like(moments)
            return solve_dual(left, np.ones((1, 1)), widths[:, None], moments, start, 0.0, *_NEWTON)

        order = len(candidates)
        if exponents is None:
            order = choose_order(rows, features, np.ones((len(u), 1)), _ORDERS, solve)
        moments = rows.weights @ features[:, : order + 1]
        multipliers, log_partition, converged = solve(moments[None, :, None])
        self._exponents = candidates[:order]
        self._multipliers = multipliers[0, :, 0]
        self._multipliers[0] -= log_partition[0]
        self._report(converged)

    def _density(self, points: Array) -> Array:
        u = (points - self._low) / (self._high - self._low)
        logs = self._basis(np.clip(u, 0, 1))[..., : len(self._multipliers)] @ self._multipliers
        densities = np.exp(np.minimum(logs, _LARGEST_LOG)) / (self._high - self._low)
        return np.where((u >= 0) & (u <= 1), densities, 0)

    def getMultipliers(self) -> ot.Point:
        """The Lagrange multipliers, one per exponent."""
        return ot.Point(-self._basis.in_powers(len(self._exponents)) @ self._multipliers[1:])

    def getSupport(self) -> ot.Interval:
        """The interval that is mapped to [0, 1]."""
        return ot.Interval(self._low, self._high)

    def getDistribution(self) -> ot.Distribution:
        """The fit, with its distribution function, quantiles, sampling and drawing."""
        steps = np.linspace(0, len(self._edges) - 1, _TABLE_CELLS * (len(self._edges) - 1) + 1)
        u = np.interp(steps, np.arange(len(self._edges)), self._edges)
        edges = np.unique(self._low + (self._high - self._low) * u)
        nodes, widths = quadrature(edges, 3)
        return histogram(edges, (self._density(nodes) * widths).sum(axis=1))


def _as_support(support: Any, values: Array) -> tuple[float, float]:
    if support is None:
        # The next draw falls about one spacing beyond the extremes.
        distinct = np.unique(values)
        inner = min(_SPACINGS, len(distinct) - 1)
        below, above = distinct[inner] - distinct[0], distinct[-1] - distinct[-1 - inner]
        return float(distinct[0] - below / inner), float(distinct[-1] + above / inner)
    if isinstance(support, ot.Interval):
        support = np.where(
            [*support.getFiniteLowerBound(), *support.getFiniteUpperBound()],
            [*support.getLowerBound(), *support.getUpperBound()],
            np.inf,
        )
    bounds = np.ravel(np.array(support, dtype=float))
    if len(bounds) != 2 or not np.isfinite(bounds).all() or bounds[0] >= bounds[1]:
        raise ValueError(f"support must be two finite bounds in increasing order, got {support}.")
    if values.min() < bounds[0] or values.max() > bounds[1]:
        raise ValueError(
            f"The sample runs from {values.min():g} to {values.max():g}, beyond the support "
            f"{bounds.tolist()}: widen it, or leave it out."
        )
    return float(bounds[0]), float(bounds[1])
