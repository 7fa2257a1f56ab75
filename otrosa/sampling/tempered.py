"""Sampling the inputs' law tilted by a weight function of the output."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from .._arrays import Array, kish_size
from ..problem import genealogy
from ..problem.draws import Draws
from ..problem.event import as_model_problem
from ..problem.tilt import check_weight_function
from .explorer import Explorer, Points, resample
from .importance import SCHEDULE, Rounds, Seeds
from .levels import SWEEPS, chain_count
from .model import Model, Stopped
from .sampler import Sampler
from .strategy import end_early

_KEPT_SHARE = 0.3  # of the effective size, from one temperature to the next


class TemperedSampler(Sampler):
    """Sample the inputs with their density multiplied by w(Y), and estimate E[w(Y)].

    Sequential Monte Carlo raises w to a power that grows from 0 to 1. Importance sampling from
    a mixture fitted to its particles then gives the result. When the tilted law is near the
    nominal one, :meth:`ConditionalSample.reweight` needs no model call.

    Parameters
    ----------
    output : ot.CompositeRandomVector, or an event on one
        The model's scalar output Y.
    weightFunction : ot.Function or callable
        Not negative, and not zero everywhere. See :func:`SmoothThreshold`.

    Examples
    --------
    >>> import openturns as ot, otrosa
    >>> ot.RandomGenerator.SetSeed(0)
    >>> model = ot.SymbolicFunction(["a", "b"], ["0.8 * a + 0.6 * b"])
    >>> output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))
    >>> sampler = otrosa.TemperedSampler(output, ot.SymbolicFunction(["y"], ["exp(3 * y)"]))
    >>> sampler.run()
    >>> round(sampler.getMeanWeight(), -1)  # exp(4.5)
    90.0
    """

    _smallest_budget = 500

    def __init__(self, output: Any, weightFunction: Any) -> None:
        super().__init__(as_model_problem(output), budget=30000)
        check_weight_function(weightFunction)
        self._weight_function = weightFunction

    def getMeanWeight(self) -> float:
        """The estimate of E[w(Y)]."""
        return self._outcome().probability or 0.0

    def getMeanWeightStandardDeviation(self) -> float:
        """The standard deviation of :meth:`getMeanWeight`."""
        return self.getMeanWeight() * self._outcome().relative_error

    def setInvalidOutputPolicy(self, policy: str, catchErrors: bool = False) -> None:
        """As for :class:`FailureSampler`, but ``"Safe"`` is a weight of 0, with no ``"Failed"``."""
        if policy == "Failed":
            raise ValueError("A weight function has no value at NaN: use 'Error' or 'Safe'.")
        super().setInvalidOutputPolicy(policy, catchErrors)

    def _compute(self, model: Model) -> Draws:
        explorer = Explorer(model, self._weight_function)
        nominal = explorer.draw_nominal(2 * SWEEPS * chain_count(explorer))
        if not nominal.failed.any():
            raise ValueError(
                f"The weight function is zero at all {len(nominal)} nominal points, so nothing "
                "leads to where it is not. Give it a wider scale, or use FailureSampler."
            )
        seeds = _temper(explorer, nominal)
        rounds = Rounds(explorer)
        try:
            while model.remaining and len(rounds.done) < len(SCHEDULE):
                rounds.advance(seeds)
        except Stopped as stop:
            end_early(explorer, stop)
        if not rounds.has_rows:
            raise Stopped("no weighted row was drawn")
        draws, points = rounds.to_draws(caveats=tuple(explorer.caveats))
        untilted = explorer.to_draws(nominal, tilt=np.exp(nominal.log_target))
        return model.declared(replace(draws, tilt=np.exp(points.log_target), nominal=untilted))


def _increments(points: Points, rise: float) -> Array:
    return np.exp(max(rise, 1e-300) * (points.log_target - points.log_target.max()))


def _tempered(power: float, points: Points) -> Array:
    return power * points.log_target


def _temper(explorer: Explorer, points: Points) -> Seeds:
    """Particles of the tilted law."""
    power, log_mean = 0.0, 0.0
    parents: list[Array] = []
    while True:
        floor = _KEPT_SHARE * points.failed.sum()
        weights = _increments(points, 1 - power)
        if (
            kish_size(weights) >= floor
            or explorer.model.remaining < explorer.model.settings.budget / 3
        ):
            chains = genealogy.families(parents, np.flatnonzero(weights > 0))
            return Seeds.of(points.u[weights > 0], chains, weights[weights > 0])
        rise = optimize.brentq(partial(_excess_size, points, floor), 0, 1 - power)
        weights = _increments(points, rise)
        log_mean += np.log(weights.mean()) + rise * points.log_target.max()
        power += rise
        seeds = resample(weights, chain_count(explorer), explorer.rng)
        points = explorer.run_chains(points[seeds], partial(_tempered, power), SWEEPS)
        parents.append(np.tile(seeds, SWEEPS))
        explorer.note(float(np.exp(log_mean)))


def _excess_size(points: Points, floor: float, rise: float) -> float:
    return kish_size(_increments(points, rise)) - floor
