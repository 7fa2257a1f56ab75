"""Active learning: where a surrogate is still unsure about failure, and where to call next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import spatial, special

from .._arrays import Array
from .._errors import FailureNotFoundError
from ..calls.budget import BudgetedModel, Settings
from ..problem.weighted import WeightedDraws
from ..search.ascent import reliability_index
from ..search.explorer import Explorer, resample
from ..search.importance import Seeds
from ..search.mixture import Component, Mixture
from ..search.strategy import sample_failure
from .kriging import Surrogate

_PILOT_CALLS = 5000
_CANDIDATES = 4000
_SHORTLIST = 200
_SCENARIOS = 24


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
        return sample_failure(Explorer(StandIn(model, surrogate, budget)))
    except FailureNotFoundError:
        return None


def proposal_around(explorer: Explorer, pilot: WeightedDraws) -> Mixture:
    u = explorer.space.to_gaussian(pilot.inputs, explorer.rng)
    return Seeds.of(u, pilot.chains, pilot.weights).fit(None, explorer.rng).defended()


def spread_out(explorer: Explorer, known: Array, count: int, index: float) -> Array:
    """Points up to about this reliability index, each as far as can be from the others."""
    dimension, rng = explorer.dimension, explorer.rng
    directions = rng.standard_normal((max(40 * count, 300), dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    radius = np.sqrt(index**2 + dimension - 1)
    pool = np.clip(radius * np.sqrt(rng.random((len(directions), 1))) * directions, -index, index)
    distances = (
        spatial.distance.cdist(pool, known).min(axis=1)
        if len(known)
        else -np.square(pool).sum(axis=1) + 1e3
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
    explorer: Explorer, surrogate: Surrogate, pilot: WeightedDraws | None, inflation: float
) -> Doubt:
    """`inflation` corrects the surrogate's deviations by how wrong they have lately been."""
    model, rng, dimension = explorer.model, explorer.rng, explorer.dimension
    index = reliability_index(pilot.probability or 0) if pilot else 5.0
    wide = Component(
        np.zeros(dimension), np.zeros((dimension, 0)), np.zeros(0), 1 + index**2 / (dimension + 1)
    )
    proposal = Mixture([wide], np.ones(1))
    if pilot is not None:
        near = proposal_around(explorer, pilot)
        proposal = Mixture([wide, *near.components], np.r_[0.4, 0.6 * near.shares])
    u = proposal.draw(_CANDIDATES, rng)
    u = u[np.abs(u).max(axis=1) < index + 2]
    x, weights = explorer.space.to_physical(u), np.exp(-proposal.log_ratio(u))
    mean, deviation = surrogate.mean(x), inflation * surrogate.deviation(x)
    failed = model.policy.failed(mean)
    flips = _flip_chance(model, mean, deviation, failed)
    mass = weights @ failed
    shares, inside = weights * flips / max(mass, 1e-300), 0.0
    border = float(shares.sum())
    outputs = model.policy.outputs(mean)
    if outputs is not None and (known := failed & np.isfinite(outputs)).any():
        relative = weights[known] / mass
        spread = relative @ np.abs(outputs[known] - np.median(outputs[known]))
        errors = relative * np.minimum(
            deviation[known, model.problem.output_column] / max(spread, 1e-300), 1
        )
        inside = float(errors.sum())
        shares[known] += errors / 2
    if not mass:
        shares = np.sqrt(weights) * (flips + 1e-12)
    return Doubt(u, x, shares, border if mass else np.inf, inside, index)


def _flip_chance(model: BudgetedModel, mean: Array, deviation: Array, failed: Array) -> Array:
    """The chance that the model puts each candidate on the other side of the border."""
    rule = model.problem.comparison
    if rule is not None:
        distance = np.abs(rule.margin(mean)) / np.maximum(deviation[:, rule.column], 1e-300)
        return special.ndtr(-np.nan_to_num(distance, nan=np.inf))
    scenarios = (
        mean + deviation * model.rng.standard_normal(mean.shape) for _ in range(_SCENARIOS)
    )
    return np.mean([model.policy.failed(values) != failed for values in scenarios], axis=0)


def most_telling(explorer: Explorer, surrogate: Surrogate, doubt: Doubt, count: int) -> Array:
    """Points chosen one by one to remove the most doubt, given those chosen before."""
    shares = doubt.shares + 1e-9 * doubt.shares.max() + 1e-300
    rows, repeats = np.unique(
        resample(shares, max(_SHORTLIST, 3 * count), explorer.rng), return_counts=True
    )
    covariances = [
        output.covariance(surrogate.scale(doubt.x[rows])) for output in surrogate.outputs
    ]
    priors = [np.maximum(np.diag(covariance), 1e-300) for covariance in covariances]
    chosen: list[int] = []
    for _ in range(min(count, len(rows))):
        gains = np.zeros(len(rows))
        for covariance, prior in zip(covariances, priors):
            gains += (
                (repeats / prior) @ covariance**2 / (np.abs(np.diag(covariance)) + 1e-3 * prior)
            )
        gains[chosen] = -1
        best = int(gains.argmax())
        chosen.append(best)
        for covariance, prior in zip(covariances, priors):
            pivot = abs(covariance[best, best]) + 1e-3 * prior[best]
            covariance -= np.outer(covariance[best], covariance[best] / pivot)
    return doubt.u[rows[chosen]]
