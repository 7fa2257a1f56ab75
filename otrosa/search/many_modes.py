"""When a mixture is losing: larger subset simulations, then a bridge if the rows promise one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, normalized
from ..problem.weighted import WeightedDraws
from .ascent import SWEEPS, Ascent, climb
from .bridge import Bridge, along, mode_directions
from .explorer import EvaluatedPoints, Explorer, stack
from .importance import Seeds

_FIRST_SHARE = 0.6  # of the calls left; the rest goes to a bridge, or to one more simulation
_LAST_LEVELS = 1.5  # levels' worth of calls for the rows in failure
_FEWEST_CHAINS = 50  # fewer collapse on the way, and even a poor mixture does better
_FEWEST_CHAINS_FOR_MODES = 12  # a mixture that lacks modes is worse: any_of_60 needs that
_HELD_OUT = 2  # one family in as many is kept from the mixtures
_DISCORD = 4  # deviations from the chains' own Pf, which rests on no proposal: thin_shell needs it


@dataclass(frozen=True)
class _Simulation:
    size: int  # of a level
    probability: float
    variance: float  # relative
    rows: EvaluatedPoints
    chains: Array
    levels: tuple[WeightedDraws, ...]
    ascent: Ascent

    @classmethod
    def of(cls, ascent: Ascent) -> _Simulation:
        """One that has just reached failure."""
        failed = ascent.points.failed
        chains = ascent.families(failed)
        return cls(
            len(failed),
            ascent.probability * float(failed.mean()),
            ascent.error_with(failed) ** 2,
            ascent.points[failed],
            np.arange(failed.sum()) if chains is None else chains,
            tuple(ascent.levels),
            ascent,
        )


def can_afford(explorer: Explorer, depth: int, has_more_modes: bool) -> bool:
    fewest = _FEWEST_CHAINS_FOR_MODES if has_more_modes else _FEWEST_CHAINS
    return _chains_for(_FIRST_SHARE * explorer.model.remaining, depth) >= fewest


def _chains_for(calls: float, depth: int) -> int:
    return int(calls / (SWEEPS * (depth + 1 + _LAST_LEVELS)))


def _simulate(explorer: Explorer, calls: int, depth: int, takes_all: bool) -> _Simulation | None:
    model, chains = explorer.model, _chains_for(calls, depth)
    if chains < 2:
        return None
    ascent = climb(explorer, explorer.draw_nominal(SWEEPS * chains), chains, 0)
    if not ascent.points.failed.any():
        return None
    reached = _Simulation.of(ascent)
    sweeps = model.remaining // chains
    sweeps = sweeps if takes_all else min(int(_LAST_LEVELS * SWEEPS), sweeps)
    if sweeps < 2:
        return reached
    last = ascent.advance(explorer, np.inf, chains, sweeps)
    return replace(reached, rows=ascent.points, chains=np.asarray(last.chains))


def _pooled(parts: Sequence[_Simulation]) -> _Simulation:
    """By size, which chance does not touch. The largest knows its own error best."""
    sizes, largest = np.array([part.size for part in parts]), max(parts, key=lambda p: p.size)
    offsets = np.cumsum([0, *(part.chains.max() + 1 for part in parts)])
    return _Simulation(
        int(sizes.sum()),
        float(normalized(sizes) @ [part.probability for part in parts]),
        largest.variance * largest.size / sizes.sum(),
        stack([part.rows for part in parts]),
        np.concatenate([part.chains + offset for part, offset in zip(parts, offsets)]),
        largest.levels,
        largest.ascent,
    )


def with_chains(explorer: Explorer, first: Ascent | None, depth: int) -> WeightedDraws | None:
    """From all the calls that are left, and those of the first ascent; None if it falls short."""
    model = explorer.model
    second = _simulate(explorer, int(_FIRST_SHARE * model.remaining), depth, takes_all=False)
    parts = [part for part in (first and _Simulation.of(first), second) if part]
    if not parts:
        return None
    whole, depth = _pooled(parts), len(parts[-1].levels)
    bridge = _best_bridge(explorer, parts, whole.probability)
    gain = SWEEPS * _chains_for(model.remaining, depth) / whole.size  # of one more simulation
    if bridge and bridge.expected_variance(whole.probability) * gain < whole.variance:
        drawn = explorer.evaluate(bridge.proposal.draw(bridge.size, explorer.rng))
        if drawn.failed.any():
            return _bridged(explorer, whole, bridge, drawn)
    if third := _simulate(explorer, model.remaining, depth, takes_all=True):
        whole = _pooled([*parts, third])
    return _as_draws(explorer, whole, None)


def from_levels(explorer: Explorer, ascent: Ascent) -> WeightedDraws:
    """What an ascent that has reached failure gives by itself."""
    return _as_draws(explorer, _Simulation.of(ascent), None)


def _best_bridge(
    explorer: Explorer, parts: Sequence[_Simulation], probability: float
) -> Bridge | None:
    """The last simulation's rows judge proposals that were made without their families."""
    last, size = parts[-1], explorer.model.remaining
    # By origin: chains that mix badly stay near their cousins, and would flatter the proposal.
    survivors = last.ascent.origins(np.flatnonzero(last.ascent.points.failed))
    held = np.unique(survivors, return_inverse=True)[1] % _HELD_OUT == 1
    if not held.any() or not size:
        return None
    seen = _pooled([*parts[:-1], replace(last, rows=last.rows[~held], chains=last.chains[~held])])
    fitted = Seeds.of(seen.rows.u, seen.chains).fit(None, explorer.rng).defended()
    bridges = [Bridge.of(fitted, size, last.rows[held], last.chains[held])]
    means = [means for part in parts[:-1] for means, _ in part.ascent.chain_means]
    means += [means[~np.isin(origins, survivors)] for means, origins in last.ascent.chain_means]
    rows = np.vstack([last.rows.u[:0], *means])
    if len(rows) and len(
        directions := mode_directions(rows[np.argsort(-np.abs(rows).max(axis=1))])
    ):
        bridges.append(Bridge.of(along(directions, last.rows.u), size, last.rows, last.chains))
    return min(bridges, key=lambda bridge: bridge.expected_variance(probability))


def _bridged(
    explorer: Explorer, whole: _Simulation, bridge: Bridge, drawn: EvaluatedPoints
) -> WeightedDraws:
    rows, weights, chains, probability, variance = bridge.join(drawn, whole.probability)
    if abs(np.log(probability / whole.probability)) > _DISCORD * np.sqrt(variance + whole.variance):
        return _as_draws(explorer, whole, None)
    precisions = 1 / (np.array([variance, whole.variance]) + 1e-300)
    probability = float(np.exp(normalized(precisions) @ np.log([probability, whole.probability])))
    kept = weights > 0
    joined = replace(
        whole,
        probability=probability,
        variance=1 / precisions.sum(),
        rows=rows[kept],
        chains=chains[kept],
    )
    return _as_draws(explorer, joined, weights[kept])


def _as_draws(explorer: Explorer, result: _Simulation, weights: Array | None) -> WeightedDraws:
    explorer.note(result.probability)
    return explorer.to_draws(
        result.rows,
        weights,
        chains=result.chains,
        probability=result.probability,
        relative_error=float(np.sqrt(result.variance)),
        levels=result.levels,
    )
