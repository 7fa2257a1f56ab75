"""The reliability index when some inputs' laws were fitted on few observations.

A law is refitted by its moments on samples drawn from it. Each refit, turned about the given law,
is a law that could as well have given the user's data. The failures are reweighted to each.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import openturns as ot
from scipy import special

from .. import _compat
from .._arrays import Array, kish_size
from .._messages import UndefinedResultError
from ..conditional.contents import Contents
from ..law.blocks import is_independent
from ..law.goodness import own_draws
from ..law.marginals import marginals_of, scores_of
from .failure_rows import FailureRows, Points, require_density, scores_at
from .scalar_laws import MomentLaw

REFITS = 500
_POOL = 8  # The refits are evenly chosen among so many times more, which steadies their quantiles.
_MOST_DRAWN = 200  # A larger sample's moments err in the same way, by the root of its size less.
_KNOTS = 80  # A change of law is smooth, so it is read at so many values and interpolated.
_MOST_ROWS = 6000  # Their noise is then small beside that of a fit.
_MILD_CUT = 0.01  # A truncation that removes less of a law hardly changes its fit.
_LOCATED = ("Normal", "Gumbel", "Logistic", "Laplace")
_POSITIVE = ("LogNormal", "WeibullMin", "Gamma", "Exponential")


def refittable(name: str, marginal: ot.Distribution) -> ot.Distribution:
    """Return the law whose moments were fitted, or refuse one that no two moments give."""
    kind = _compat.class_name(marginal)
    if kind == "TruncatedDistribution":
        whole = _compat.downcast(marginal, ot.TruncatedDistribution()).getDistribution()
        if whole.computeProbability(marginal.getRange()) > 1 - _MILD_CUT:
            return refittable(name, whole)
    if kind in ("RandomMixture", "LinearCombinationDistribution"):  # A Gumbel of minima is one.
        parts = _compat.downcast(marginal, getattr(ot, kind)()).getDistributionCollection()
        kind = _compat.class_name(parts[0]) if len(parts) == 1 else kind
        kind = kind if kind in _LOCATED else "sum of laws"
    if kind not in (*_LOCATED, *_POSITIVE):
        raise ValueError(
            f"The law of {name}, a {kind}, cannot be refitted from its mean and standard "
            "deviation. "
            f"Leave it out, or use one of {', '.join((*_LOCATED, *_POSITIVE))}."
        )
    return marginal


def _plausible(law: ot.Distribution, count: int, score: float, rng: np.random.Generator) -> Array:
    """Return pairs of a shift and a stretch, in the law's standard deviations.

    They are spread evenly in their effect on the value that has this `score` in failure.
    """
    mean, std, drawn = law.getMean()[0], law.getStandardDeviation()[0], min(count, _MOST_DRAWN)
    draws = rng.permutation(own_draws(law, _POOL * REFITS * drawn)[:, 0]).reshape(-1, drawn)
    errors = np.c_[(draws.mean(axis=1) - mean) / std, draws.std(axis=1, ddof=1) / std - 1]
    shifts, stretches = np.sqrt(drawn / count) * errors.T + [[0], [1]]
    if (kind := _compat.class_name(law)) in _POSITIVE:
        reach = (mean - law.getRange().getLowerBound()[0]) / std
        factors = 1 / (1 + shifts / reach)
        pairs = np.c_[reach * (factors - 1), factors if kind == "Exponential" else 1 / stretches]
    else:
        pairs = np.c_[-shifts / stretches, 1 / stretches]
    order = np.argsort(pairs @ [1, score])[_POOL // 2 :: _POOL]
    return np.asarray(pairs[rng.permutation(order)])


class _Changes:
    """What each refit of one input does to its log-density and to its normal score at the rows."""

    def __init__(
        self,
        marginal: ot.Distribution,
        law: ot.Distribution,
        count: int,
        x: Array,
        weights: Array,
        rng: np.random.Generator,
    ):
        family, levels = MomentLaw(law), np.linspace(0, 1, _KNOTS // 2)
        knots = np.unique(np.r_[np.quantile(x, levels), x.min() + np.ptp(x) * levels])
        score = (weights @ x - law.getMean()[0]) / law.getStandardDeviation()[0]
        pairs = [family.values, *_plausible(law, count, float(score), rng)]
        logs = np.array([family.log_density(pair, knots) for pair in pairs])
        scores = np.array([scores_at(family.cdf(pair, knots)) for pair in pairs])
        self._logs, self._scores = logs[1:] - logs[0], scores[1:] - scores[0]
        self._own_scores = scores_of(marginal, x)
        places = np.interp(x, knots, np.arange(len(knots)))
        self._left = np.minimum(places.astype(int), len(knots) - 2)
        self._right_share = places - self._left

    def _at_rows(self, values: Array) -> Array:
        return np.asarray(values[self._left] + self._right_share * np.diff(values)[self._left])

    def logs(self, refit: int) -> Array:
        return self._at_rows(np.maximum(self._logs[refit], -1e300))

    def scores(self, refit: int) -> Array:
        return self._own_scores + self._at_rows(self._scores[refit])


@dataclass(frozen=True)
class Refits:
    """Pf under each plausible law, and the standard deviation of beta due to each input alone."""

    probabilities: Array
    sizes: Array  # Under each, the failures are worth so many independent ones.
    stds: Array


def refits(contents: Contents, counts: dict[int, int]) -> Refits:
    """Return the results for these columns' numbers of observations, with no model call."""
    law, rng, draws = contents.distribution, np.random.default_rng(0), contents.draws
    probability = draws.require_probability("Reliability indices")
    require_density(law)
    rows, marginals = (
        FailureRows(contents.with_draws(replace(draws, variants=()))),
        marginals_of(law),
    )
    # Even thinning keeps the far rows, whose weights are small and which other laws need.
    kept = np.arange(0, rows.size, rows.size // _MOST_ROWS + 1)
    points, weights = Points(rows.points.x[kept], law), contents.rows.weights[kept]
    weights, is_alone = weights / weights.sum(), is_independent(law)
    changes = {}
    for k, count in counts.items():
        fitted = refittable(contents.names[k], marginals[k])
        changes[k] = _Changes(marginals[k], fitted, count, points.x[:, k], weights, rng)
    groups = [list(counts), *([k] for k in counts if len(counts) > 1)]
    factors, sizes = np.empty((2, len(groups), REFITS))
    for refit in range(REFITS):
        logs = {k: each.logs(refit) for k, each in changes.items()}
        scores = {k: each.scores(refit) for k, each in changes.items() if not is_alone}
        for g, group in enumerate(groups):
            total = sum(logs[k] for k in group)
            if not is_alone:
                total = total + points.copula_change({k: scores[k] for k in group})
            terms = weights * np.exp(np.minimum(total, 300)) + 1e-300
            factors[g, refit], sizes[g, refit] = terms.sum(), kish_size(terms)
    if not np.isfinite(factors).all():
        raise UndefinedResultError("The law has no density at some of the failures.")
    indices = -special.ndtri(np.minimum(probability * factors, 1 - 1e-16))
    noise = rng.permutation(special.ndtri((np.arange(REFITS) + 0.5) / REFITS))
    errors = np.exp(np.sqrt(np.log1p(draws.relative_error**2)) * noise)
    redundancy = contents.rows.distinct_size / contents.rows.effective_size
    stds = indices[-len(counts) :].std(axis=1)
    return Refits(np.minimum(probability * factors[0] * errors, 1), sizes[0] / redundancy, stds)
