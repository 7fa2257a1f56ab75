"""Active learning: where a surrogate is still unsure about failure, and where to call next."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import spatial, special

from .._arrays import Array, finite_rows, resample
from .._errors import FailureNotFoundError
from ..calls.budget import BudgetedModel, Settings
from ..harvest.known import Known
from ..problem.event import Problem
from ..problem.weighted import WeightedDraws
from ..proposal.mixture import Component, Mixture
from ..proposal.mixture_fit import fit_mixture
from ..search.limit_state import LimitState
from ..search.strategy import sample_failure
from ..search.subset_simulation import reliability_index
from .emulator import Surrogate

_BROAD_SHARE = 0.05  # of a proposal: the model may fail where the surrogate does not
_BROADENING = 2  # over the root of the dimension, which keeps the weights in check
_PILOT_CALLS = 4000  # enough to place the candidates
_CANDIDATES = 4000  # they give the doubt to about a tenth of itself
_SHORTLIST, _SHORTLIST_PER_CALL = 200, 3  # candidates compared with each other, at a squared cost
_SCENARIOS = 24  # draws of the outputs, for an event without a threshold
_POOL, _POOL_PER_CALL = 300, 40  # points among which the farthest are chosen
_BLIND_INDEX = 5.0  # where to look while nothing fails
_WIDE_SHARE = 0.4  # of the candidates, drawn in all directions
_FARTHEST = 2.0  # deviations past the index, for any one input; models tend to break beyond
_INFLATION_RANGE, _WORST_SURPRISE = (1, 10), 20  # in the surrogate's own deviations
_CONFIRMING = 1e-4  # a doubt given to all failures, so that a sure surrogate is tested there
_PIVOT = 1e-3  # of a prior variance; it keeps a point that is known from dividing by 0
_MOST_APART = 2000  # points looked at
_DIRECTIONS, _SURROUNDED = 500, 0.95  # the share of them in which some call went halfway out


class StandIn(BudgetedModel):
    """The surrogate behind the model's door, so that the same sampler runs on it."""

    def __init__(self, model: BudgetedModel, surrogate: Surrogate, budget: int) -> None:
        settings = Settings(budget, policy=model.settings.policy)
        super().__init__(model.problem, settings, int(model.rng.integers(2**62)))
        self._surrogate = surrogate

    def _call(self, x: Array) -> Array:
        return self._surrogate.mean(x)


def pilot_run(
    model: BudgetedModel, surrogate: Surrogate, budget: int = _PILOT_CALLS
) -> WeightedDraws | None:
    """FailureSampler on the surrogate; None if that never fails."""
    try:
        return sample_failure(LimitState(StandIn(model, surrogate, budget)))
    except FailureNotFoundError:
        return None


def proposal_around(limit_state: LimitState, pilot: WeightedDraws) -> Mixture:
    u = limit_state.space.to_gaussian(pilot.inputs, limit_state.rng)
    fitted = fit_mixture(u, pilot.weights, limit_state.rng, chains=pilot.chains)
    factor = 1 + min(1.0, _BROADENING / np.sqrt(limit_state.dimension))
    broad = [
        replace(wide, variances=factor * wide.variances, bulk=factor * wide.bulk)
        for wide in map(Component.widened, fitted.components)
    ]
    return fitted.defensive().joined(Mixture(broad, fitted.shares), _BROAD_SHARE)


def spread_out(limit_state: LimitState, known: Array, count: int, index: float) -> Array:
    """Points up to about this reliability index, each as far as can be from the others."""
    dimension, rng = limit_state.dimension, limit_state.rng
    directions = rng.standard_normal((max(_POOL_PER_CALL * count, _POOL), dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    radius = np.sqrt(index**2 + dimension - 1)
    pool = np.clip(radius * np.sqrt(rng.random((len(directions), 1))) * directions, -index, index)
    distances = (
        spatial.distance.cdist(pool, known).min(axis=1)
        if len(known)
        else 4 * radius**2 - np.square(pool).sum(axis=1)
    )
    chosen = []
    for _ in range(count):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(pool - pool[chosen[-1]], axis=1))
    return pool[chosen]


@dataclass(frozen=True)
class Doubt:
    """What the surrogate may have wrong, on weighted candidates around failure."""

    u: Array
    x: Array
    shares: Array  # each candidate's part in the doubt
    border: float  # the expected mass on the wrong side of the border, over Pf
    inside: float  # the output's error in failure, over its spread there
    index: float


def assess(
    limit_state: LimitState, surrogate: Surrogate, pilot: WeightedDraws | None, inflation: float
) -> Doubt:
    """`inflation` corrects the surrogate's deviations by how wrong they have lately been."""
    model, rng, dimension = limit_state.model, limit_state.rng, limit_state.dimension
    index = reliability_index(pilot.probability or 0) if pilot else _BLIND_INDEX
    wide = Component(
        np.zeros(dimension), np.zeros((dimension, 0)), np.zeros(0), 1 + index**2 / (dimension + 1)
    )
    proposal = Mixture([wide], np.ones(1))
    if pilot is not None:
        near = proposal_around(limit_state, pilot)
        proposal = Mixture(
            [wide, *near.components], np.r_[_WIDE_SHARE, (1 - _WIDE_SHARE) * near.shares]
        )
    u = proposal.draw(_CANDIDATES, rng)
    u = u[np.abs(u).max(axis=1) < index + _FARTHEST]
    x, weights = limit_state.space.to_physical(u), np.exp(-proposal.log_ratio(u))
    mean, deviation = surrogate.mean(x), inflation * surrogate.deviation(x)
    failed = model.policy.failed(mean)
    flips = np.abs(failure_chance(model, mean, deviation) - failed)
    mass = weights @ failed
    shares = weights * flips / max(mass, 1e-300)
    border = float(shares.sum())
    known = failed & finite_rows(mean)
    errors = inside_error(
        model.problem, mean[known], deviation[known], weights[known] / (mass or 1)
    )
    shares[known] += errors / 2 + _CONFIRMING * weights[known] / (mass or 1)
    if not mass:
        margins = model.problem.criterion.margin(mean, mean) if model.problem.criterion else 0
        nearest = np.argsort(np.argsort(np.nan_to_num(margins))) > len(u) - _SHORTLIST
        shares = np.sqrt(weights) * (flips + _CONFIRMING * nearest)
    return Doubt(u, x, shares, border if mass else np.inf, float(errors.sum()), index)


def inside_error(problem: Problem, values: Array, errors: Array, shares: Array) -> Array:
    """Each failure's part in the error of the output, over the output's spread in failure."""
    column = problem.output_column
    if column is None or not len(values):
        return np.zeros(len(values))
    spread = shares @ np.abs(values[:, column] - np.median(values[:, column])) / shares.sum()
    return np.asarray(shares * np.minimum(errors[:, column] / max(spread, 1e-300), 1))


def inflation_of(errors: Array, deviations: Array) -> float:
    """How many times too small the surrogate's deviations have been."""
    if not len(errors):
        return 1.0
    surprises = np.minimum(errors, _WORST_SURPRISE * deviations) / (deviations + 1e-300)
    return float(np.clip(np.sqrt(np.square(surprises).max(axis=1).mean()), *_INFLATION_RANGE))


def failure_chance(model: BudgetedModel, mean: Array, deviation: Array) -> Array:
    """The chance that the model fails at each candidate."""
    rule = model.problem.comparison
    if rule is not None:
        with np.errstate(over="ignore"):
            distance = rule.margin(mean) / np.maximum(deviation[:, rule.column], 1e-300)
        return np.where(finite_rows(mean), special.ndtr(distance), model.policy.failed(mean))
    scenarios = (
        mean + deviation * model.rng.standard_normal(mean.shape) for _ in range(_SCENARIOS)
    )
    return np.mean([model.policy.failed(values) for values in scenarios], axis=0)


def well_apart(u: Array, gap: float) -> Array:
    """Points in their order, less those near an earlier one."""
    u, kept = u[:_MOST_APART], []
    while len(u):
        kept.append(u[0])
        u = u[np.linalg.norm(u - u[0], axis=1) > gap]
    return np.reshape(kept, (len(kept), u.shape[1]))


def surrounds_centre(limit_state: LimitState, known: Known) -> bool:
    """Whether, in nearly all directions, some call went halfway as far as the nearest failure."""
    failed = limit_state.model.policy.failed(known.values)
    if not failed.any():
        return False
    rows = limit_state.rng.permutation(len(failed))[:_MOST_APART]
    u, failures = (
        limit_state.space.to_gaussian(x, limit_state.rng)
        for x in (known.x[rows], known.x[failed][:_MOST_APART])
    )
    directions = limit_state.rng.standard_normal((limit_state.dimension, _DIRECTIONS))
    reach = (u @ directions).max(axis=0) / np.linalg.norm(directions, axis=0)
    return bool(np.mean(reach > np.linalg.norm(failures, axis=1).min() / 2) >= _SURROUNDED)


def most_telling(limit_state: LimitState, surrogate: Surrogate, doubt: Doubt, count: int) -> Array:
    """Points chosen one by one to remove the most doubt, given those chosen before."""
    shares = doubt.shares + 1e-300
    rows, repeats = np.unique(
        resample(shares, max(_SHORTLIST, _SHORTLIST_PER_CALL * count), limit_state.rng),
        return_counts=True,
    )
    covariances = [fit.covariance(doubt.x[rows]) for fit in surrogate.fits]
    priors = [np.maximum(np.diag(covariance), 1e-300) for covariance in covariances]
    chosen: list[int] = []
    for _ in range(min(count, len(rows))):
        gains = np.zeros(len(rows))
        for covariance, prior in zip(covariances, priors):
            gains += (
                (repeats / prior) @ covariance**2 / (np.abs(np.diag(covariance)) + _PIVOT * prior)
            )
        gains[chosen] = -1
        best = int(gains.argmax())
        chosen.append(best)
        for covariance, prior in zip(covariances, priors):
            pivot = abs(covariance[best, best]) + _PIVOT * prior[best]
            covariance -= np.outer(covariance[best], covariance[best] / pivot)
    return doubt.u[rows[chosen]]
