"""The inputs' law tilted by a weight function, reached through its growing powers."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import optimize

from .._arrays import Array, kish_size, resample
from ..calls.budget import Stopped
from ..problem import genealogy
from ..problem.weighted import WeightedDraws
from .ascent import SWEEPS, chain_count
from .explorer import EvaluatedPoints, Explorer
from .importance import ImportanceRounds, Seeds

_KEPT_SHARE = 0.3  # of the effective size, from one temperature to the next
_NOMINAL_LEVELS = 2  # in levels' worth of calls; these rows also give the unnormalised indices
_RESERVE_PARTS = 3  # tempering leaves one such part of the budget


def sample_tilted(explorer: Explorer) -> WeightedDraws:
    """Weighted rows and E[w(Y)], from all the calls that are left."""
    nominal = explorer.draw_nominal(_NOMINAL_LEVELS * SWEEPS * chain_count(explorer))
    if not nominal.failed.any():
        raise ValueError(
            f"The weight function is zero at all {len(nominal)} nominal points, so nothing leads "
            "to where it is not. Give it a wider scale, or use FailureSampler."
        )
    seeds = _temper(explorer, nominal)
    rounds = ImportanceRounds(explorer)
    rounds.run(seeds)
    if not rounds.has_rows:
        raise Stopped("no weighted row was drawn")
    draws, points = rounds.to_draws(caveats=tuple(explorer.caveats))
    untilted = explorer.to_draws(nominal, tilt=np.exp(nominal.log_target))
    return replace(draws, tilt=np.exp(points.log_target), nominal=untilted)


def _increments(points: EvaluatedPoints, rise: float) -> Array:
    return np.exp(max(rise, 1e-300) * (points.log_target - points.log_target.max()))


def _tempered(power: float, points: EvaluatedPoints) -> Array:
    return power * points.log_target


def _temper(explorer: Explorer, points: EvaluatedPoints) -> Seeds:
    """Particles of the tilted law."""
    power, log_mean = 0.0, 0.0
    parents: list[Array] = []
    while True:
        floor = _KEPT_SHARE * points.failed.sum()
        weights = _increments(points, 1 - power)
        if (
            kish_size(weights) >= floor
            or explorer.model.remaining < explorer.model.settings.budget / _RESERVE_PARTS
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


def _excess_size(points: EvaluatedPoints, floor: float, rise: float) -> float:
    return kish_size(_increments(points, rise)) - floor
