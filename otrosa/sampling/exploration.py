"""The first stage of a search: where failure lies, and how well each method would cover it.

A small subset simulation gives a first Pf, and the milder levels. It follows the output's slope, so
it can be led away from the main mode [Breitung2017]. The search for modes that comes next cannot.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.samples.weighted import WeightedDraws
from .limit_state import EvaluatedPoints, LimitState
from .mixture import Mixture
from .mixture_fit import fit_mixture
from .mode_search import ModeSearch
from .subset_simulation import CHAIN_LENGTH, pilot_chains, pilot_simulation

COMMON = 0.3  # From this Pf on, plain Monte Carlo does as well as any proposal.
# This share of the calls are plain draws, which also give the global indices.
_NOMINAL_SHARE = 0.03
MIN_CALLS = 500  # With fewer, a batch of inflated spread would hardly meet a failure.
_PILOT_SHARE = 0.4  # A pilot that needs a larger share of the calls is too thin to be of use.


@dataclass(frozen=True)
class Measurements:
    """All that the choice of a method rests on."""

    calls: int  # So many calls are left.
    failing_share: float  # This share of the plain draws fails.
    probability: float | None = None  # This is a first estimate, from the pilot or a starting run.
    hit_rate: float = 1.0  # This share of the mixture's draws fails.
    unexplained: float = 0.0  # The mixture would hardly reach this share of the failures seen.
    misled: float = 0.0  # The output's slope does not lead to this share of them.


@dataclass(frozen=True)
class Exploration:
    """What the methods start from. Points are in Gaussian space."""

    measurements: Measurements
    nominal: EvaluatedPoints | None
    failures: Array  # These are typical ones, of the first estimate and of the mixture.
    suspects: Array  # The modes of these far failures could not be located.
    mixture: Mixture | None = None  # It covers all the modes found.
    centres: tuple[Array, ...] = ()  # These are of the modes that were located.
    pilot: WeightedDraws | None = None  # This is the answer of the small subset simulation.
    pilot_calls: int = 0
    # These are the start's, or the pilot's even if it fell short.
    levels: tuple[WeightedDraws, ...] = ()


def explore(limit_state: LimitState, start: WeightedDraws | None, starts: Array) -> Exploration:
    """Look for failure. An earlier estimate `start` spares the pilot; `starts` are near failure."""
    model, budget = limit_state.model, limit_state.model.remaining
    if start is not None and limit_state.inflated:
        return _from_probes(limit_state, start, starts)
    if start is not None and budget < MIN_CALLS:
        return _without_calls(limit_state, start, starts)
    size = max(int(_NOMINAL_SHARE * budget), CHAIN_LENGTH * pilot_chains(model))
    nominal = limit_state.draw_nominal(model.whole_blocks(size, 2 * size))
    share = float(nominal.failed.mean())
    if share >= COMMON:
        return Exploration(Measurements(model.remaining, share), nominal, starts[:0], starts[:0])
    pilot, levels = None, start.levels if start else ()
    if start is None:
        run = pilot_simulation(limit_state, nominal, reserve=(1 - _PILOT_SHARE) * budget)
        pilot, levels = run.estimate(), tuple(run.levels)
    first, pilot_calls = start or pilot, budget - model.remaining
    search = ModeSearch(limit_state, first, starts, budget)
    search.run(nominal)
    mixture, failures = search.modes.mixture, search.modes.first_failures
    if first is None or mixture is None:
        measurements = Measurements(model.remaining, share)
    else:
        trial = limit_state.evaluate(mixture.draw(search.batch // 4 + 1, limit_state.rng))
        failures = np.vstack([failures, trial.u[trial.failed]])
        # That no draw failed does not prove that none can.
        hit_rate = (trial.failed.sum() + 0.5) / len(trial)
        measurements = Measurements(
            model.remaining, share, first.probability, hit_rate, search.unexplained, search.misled
        )
    suspects, centres = np.vstack([search.pending, search.stuck]), tuple(search.modes.centres)
    return Exploration(
        measurements, nominal, failures, suspects, mixture, centres, pilot, pilot_calls, levels
    )


def _from_probes(limit_state: LimitState, start: WeightedDraws, starts: Array) -> Exploration:
    """Follow a study's draws of inflated spread, and leave its few calls to the method."""
    search = ModeSearch(limit_state, start, starts, limit_state.model.remaining)
    search.follow_probes()
    modes, suspects = search.modes, np.vstack([search.pending, search.stuck])
    measurements = Measurements(limit_state.model.remaining, failing_share=0.0)
    found = modes.first_failures, suspects, modes.mixture, tuple(modes.centres)
    return Exploration(measurements, None, *found, levels=start.levels)


def _without_calls(limit_state: LimitState, start: WeightedDraws, starts: Array) -> Exploration:
    u = limit_state.space.to_gaussian(start.inputs, limit_state.rng)
    mixture = fit_mixture(u, start.weights, limit_state.rng, chains=start.chains)
    measurements = Measurements(limit_state.model.remaining, failing_share=0.0)
    return Exploration(measurements, None, u, starts, mixture, levels=start.levels)
