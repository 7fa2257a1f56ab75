"""A one-to-one map between the inputs and independent standard normal variables."""

from __future__ import annotations

import numpy as np
import openturns as ot
from scipy import special

from .. import _compat
from .._arrays import Array, to_sample
from .marginals import marginals_of, score_bounds, support_bounds, values_at

_FARTHEST = 12.0  # OpenTURNS' maps lose their accuracy past this many deviations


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


def split_atoms(
    distribution: ot.Distribution,
) -> tuple[ot.Distribution, dict[int, ot.Distribution]]:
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
        self._bounds = support_bounds(distribution)
        self._student = None
        if (freedom := student_freedom(self._smooth)) is not None and self.dimension > 1:
            self._student = _StudentCopula(self._smooth, freedom)
        if freedom is not None:
            self._smooth = _compat.joint_distribution(marginals_of(self._smooth))
        self._inverse = self._smooth.getInverseIsoProbabilisticTransformation()
        is_gaussian = self._smooth.hasIndependentCopula() or self._smooth.hasEllipticalCopula()
        # Other copulas are mapped through probabilities, which round to 1 sooner.
        self._reach = _FARTHEST if is_gaussian else 8.0

    def to_physical(self, u: Array) -> Array:
        """Inputs, always within their support."""
        u = np.clip(u, -self._reach, self._reach)
        if self._student is not None:
            u = np.clip(self._student.couple(u), -self._reach, self._reach)
        x = self._mapped(u)
        for i, marginal in self._atomic.items():
            x[:, i] = values_at(marginal, x[:, i])
        lower, upper = self._bounds
        # Rounding can land on an open end, such as 0 for a lognormal input.
        margin = np.where([i in self._atomic for i in range(self.dimension)], 0.0, 1e-300)
        return np.clip(x, lower + margin, upper - margin)

    def _mapped(self, u: Array) -> Array:
        """Far rows on which OpenTURNS' map breaks down are drawn in until it holds."""
        try:
            x = np.array(self._inverse(to_sample(u)))
        except (RuntimeError, TypeError, IndexError):  # as OpenTURNS translates its own errors
            if len(u) > 1:
                return np.vstack([self._mapped(half) for half in np.array_split(u, 2)])
            x = np.full(u.shape, np.nan)
        broken = ~(np.abs(x) < 1e300).all(axis=1)
        if broken.any():
            if np.abs(u[broken]).max(axis=1).min() < 3:
                raise ValueError(
                    "OpenTURNS cannot map standard space to these inputs. Describe them by their "
                    "marginals and a copula."
                )
            x[broken] = self._mapped(0.95 * u[broken])
        return x

    def to_gaussian(self, x: Array, rng: np.random.Generator) -> Array:
        """Normal variables that map to x; among those of an atom, a random one."""
        x = x.copy()
        for i, marginal in self._atomic.items():
            low, high = score_bounds(marginal, x[:, i])
            sign = np.where(low > -high, -1, 1)
            near, far = special.ndtr(sign * low), special.ndtr(sign * high)
            x[:, i] = sign * special.ndtri(near + rng.random(len(x)) * (far - near))
        u = np.array(self._smooth.getIsoProbabilisticTransformation()(to_sample(x)))
        u = np.clip(u, -self._reach, self._reach)
        return u if self._student is None else self._student.uncouple(u)


class _StudentCopula:
    """Between independent normal variables and the normal scores of a Student copula.

    OpenTURNS' own map starts from a Student vector, and fails in the far tails.
    """

    def __init__(self, law: ot.Distribution, freedom: float) -> None:
        self._freedom = freedom
        # The images of the unit vectors reveal the Cholesky factor of the correlation. They come
        # from the copula itself: the joint law of release 1.22 gets that correlation wrong.
        units = to_sample(np.eye(law.getDimension()))
        levels = np.array(law.getCopula().getInverseIsoProbabilisticTransformation()(units))
        self._factor = special.stdtrit(freedom, levels.T)

    def couple(self, u: Array) -> Array:
        t, squares = np.empty_like(u), np.full(len(u), self._freedom)
        for k, column in enumerate(u.T):
            freedom = self._freedom + k
            t[:, k] = _normal_to_student(column, freedom) * np.sqrt(squares / freedom)
            squares += t[:, k] ** 2
        return _student_to_normal(t @ self._factor.T, self._freedom)

    def uncouple(self, scores: Array) -> Array:
        t = np.linalg.solve(self._factor, _normal_to_student(scores, self._freedom).T).T
        squares = self._freedom + np.cumsum(t**2, axis=1) - t**2
        freedom = self._freedom + np.arange(t.shape[1])
        u = _student_to_normal(t * np.sqrt(freedom / np.maximum(squares, self._freedom)), freedom)
        return np.clip(u, -_FARTHEST, _FARTHEST)


def _normal_to_student(u: Array, freedom: float) -> Array:
    ratio = special.betaincinv(freedom / 2, 0.5, 2 * special.ndtr(-np.abs(u)))
    return np.sign(u) * np.sqrt(freedom * (1 - ratio) / np.maximum(ratio, 1e-100))


def _student_to_normal(t: Array, freedom: Array | float) -> Array:
    return -np.sign(t) * special.ndtri(special.stdtr(freedom, -np.abs(t)))
