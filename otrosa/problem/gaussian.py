"""A one-to-one map between the inputs and independent standard normal variables."""

from __future__ import annotations

import numpy as np
import openturns as ot
from scipy import special

from .. import _compat
from .._arrays import Array, to_sample
from .marginals import marginals_of, score_bounds, support_bounds, values_at

FARTHEST = 12.0  # OpenTURNS' maps lose their accuracy past this many deviations


def student_freedom(distribution: ot.Distribution) -> float | None:
    """The degrees of freedom of OpenTURNS' standard space; None if it is Gaussian."""
    if not distribution.isContinuous():
        distribution = split_atoms(distribution)[0]
    standard = distribution.getStandardDistribution()
    kind = _compat.class_name(standard)
    if kind not in ("Normal", "Student"):
        raise ValueError(
            f"The standard space of the inputs is a {kind} law; otrosa handles Normal and Student "
            "ones. Describe the inputs by their marginals and a copula."
        )
    return float(standard.getParameter()[0]) if kind == "Student" else None


def split_atoms(distribution: ot.Distribution) -> tuple[ot.Distribution, dict[int, ot.Distribution]]:
    """The same copula with normal marginals in place of those with atoms, and the latter."""
    if distribution.isContinuous():
        return distribution, {}
    marginals = marginals_of(distribution)
    if distribution.hasIndependentCopula():
        copula = None
    elif _compat.class_name(distribution) == "JointDistribution":
        copula = distribution.getCopula()
    else:
        raise ValueError(
            "Dependent inputs with discrete or constant marginals must be given as marginals and "
            f"a copula (ot.JointDistribution), got a {_compat.class_name(distribution)}."
        )
    atomic = {i: law for i, law in enumerate(marginals) if not law.isContinuous()}
    smooth = [ot.Normal() if i in atomic else law for i, law in enumerate(marginals)]
    return _compat.joint_distribution(smooth, copula), atomic


class GaussianSpace:
    """The map is triangular: the first k inputs depend on the first k normal variables alone."""

    def __init__(self, distribution: ot.Distribution) -> None:
        self.dimension = distribution.getDimension()
        self._smooth, self._atomic = split_atoms(distribution)
        self._freedom = student_freedom(self._smooth)
        self._bounds = support_bounds(distribution)
        self._inverse = self._smooth.getInverseIsoProbabilisticTransformation()

    def to_physical(self, u: Array) -> Array:
        """Inputs, always within their support."""
        standard = np.clip(u, -FARTHEST, FARTHEST)
        if self._freedom is not None:
            standard = _to_student(standard, self._freedom)
        x = np.array(self._inverse(to_sample(standard)))
        for i, marginal in self._atomic.items():
            x[:, i] = values_at(marginal, x[:, i])
        lower, upper = self._bounds
        # Rounding can land on an open end, such as 0 for a lognormal input.
        margin = np.where([i in self._atomic for i in range(self.dimension)], 0.0, 1e-300)
        return np.clip(x, lower + margin, upper - margin)

    def to_gaussian(self, x: Array, rng: np.random.Generator) -> Array:
        """Normal variables that map to x; among those of an atom, a random one."""
        x = x.copy()
        for i, marginal in self._atomic.items():
            low, high = score_bounds(marginal, x[:, i])
            sign = np.where(low > -high, -1, 1)
            near, far = special.ndtr(sign * low), special.ndtr(sign * high)
            x[:, i] = sign * special.ndtri(near + rng.random(len(x)) * (far - near))
        u = np.array(self._smooth.getIsoProbabilisticTransformation()(to_sample(x)))
        if self._freedom is not None:
            u = _from_student(u, self._freedom)
        return np.clip(u, -FARTHEST, FARTHEST)


def _to_student(u: Array, freedom: float) -> Array:
    """A spherical Student vector, one conditional quantile at a time."""
    t, squares = np.empty_like(u), np.full(len(u), freedom)
    for k, column in enumerate(u.T):
        quantiles = _student_tail_quantile(special.ndtr(-np.abs(column)), freedom + k)
        t[:, k] = np.sign(column) * quantiles * np.sqrt(squares / (freedom + k))
        squares += t[:, k] ** 2
    return t


def _student_tail_quantile(tail: Array, freedom: float) -> Array:
    ratio = special.betaincinv(freedom / 2, 0.5, 2 * tail)
    return np.sqrt(freedom * (1 - ratio) / np.maximum(ratio, 1e-200))


def _from_student(t: Array, freedom: float) -> Array:
    u, squares = np.empty_like(t), np.full(len(t), freedom)
    for k, column in enumerate(t.T):
        tail = special.stdtr(freedom + k, -np.abs(column) * np.sqrt((freedom + k) / squares))
        u[:, k] = -np.sign(column) * special.ndtri(tail)
        squares += column**2
    return u
