"""Finding the failure domain by nested levels from the centre."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import special

from .._arrays import Array, resample
from ..problem import genealogy
from ..problem.weighted import WeightedDraws
from .explorer import EvaluatedPoints, Explorer, log_indicator

SWEEPS = 5  # states per chain and level; a level keeps one row in as many
_ENOUGH_FAILURES = 0.15  # a little under a level's share, which saves a last small level
SMALLEST_PROBABILITY = 1e-25  # past 10 deviations, no map is reliable
_CALLS_PER_CHAIN = 170  # a level then takes 3% of what is left, so that any depth fits
_STEADY_CHAINS, _SCARCE_CALLS_PER_CHAIN = 40, 80  # small budgets pay more: all_of_10 needs that
CHAIN_RANGE = (10, 2000)  # fewer lose their way; more add nothing to a mere search
_CALLS_PER_CHAIN_IN_BLOCKS = 60  # filling the user's blocks may triple a level's cost


@dataclass
class Ascent:
    """Subset simulation so far: the last population, and how it came about."""

    points: EvaluatedPoints
    probability: float = 1.0  # of the last level
    parents: list[Array] = field(default_factory=list)
    kept: list[Array] = field(default_factory=list)
    levels: list[WeightedDraws] = field(default_factory=list)
    chain_means: list[tuple[Array, Array]] = field(default_factory=list)  # with their origins

    def origins(self, rows: Array) -> Array:
        """The nominal row that each of these rows of the last population descends from."""
        for parent in reversed(self.parents):
            rows = parent[rows]
        return rows

    def families(self, mask: Array) -> Array | None:
        return genealogy.families(self.parents, np.flatnonzero(mask))

    def error_with(self, mask: Array) -> float:
        """The relative error of the probability of these rows of the last population."""
        return genealogy.relative_error(self.parents, [*self.kept, mask])

    def advance(self, explorer: Explorer, level: float, chains: int, sweeps: int) -> WeightedDraws:
        """Replace the population by chains beyond the level, and return them as draws."""
        keep = self.points.beyond(level)
        seeds = resample(keep, chains, explorer.rng)
        self.points = explorer.run_chains(self.points[seeds], partial(_beyond, level), sweeps)
        self.probability *= float(keep.mean())
        error = self.error_with(keep)
        self.kept.append(keep)
        self.parents.append(np.tile(seeds, sweeps))
        means = self.points.u.reshape(sweeps, chains, -1).mean(axis=0)
        self.chain_means.append((means, self.origins(np.arange(chains))))
        explorer.note(self.probability)
        return explorer.to_draws(
            self.points,
            chains=self.families(np.ones(len(self.points), dtype=bool)),
            probability=self.probability,
            relative_error=error,
            threshold=explorer.problem.threshold_at(min(level, 0)),
        )


def _beyond(level: float, points: EvaluatedPoints) -> Array:
    return log_indicator(points.beyond(level))


def _next_level(points: EvaluatedPoints) -> float | None:
    """The score that a fifth of the rows exceed; None on a plateau."""
    wanted = len(points) // SWEEPS
    level = float(np.sort(points.score)[-wanted - 1])
    return level if points.beyond(level).any() else None


def climb(explorer: Explorer, start: EvaluatedPoints, chains: int | None, reserve: int) -> Ascent:
    """Go up until many rows fail, the score is flat, or only `reserve` calls are left."""
    ascent, model = Ascent(start), explorer.model
    explorer.restart_moves()
    while ascent.points.failed.mean() < _ENOUGH_FAILURES:
        count = chains or chain_count(explorer)
        level = _next_level(ascent.points)
        too_far = ascent.probability < SMALLEST_PROBABILITY
        if level is None or too_far or model.remaining - count * SWEEPS < reserve:
            break
        ascent.levels.append(ascent.advance(explorer, level, count, SWEEPS))
    return ascent


def chain_count(explorer: Explorer) -> int:
    remaining = explorer.model.remaining
    wanted = max(
        remaining / _CALLS_PER_CHAIN, min(remaining / _SCARCE_CALLS_PER_CHAIN, _STEADY_CHAINS)
    )
    count = int(np.clip(wanted, *CHAIN_RANGE))
    return explorer.model.whole_blocks(count, remaining // _CALLS_PER_CHAIN_IN_BLOCKS)


def reliability_index(probability: float) -> float:
    return float(max(-special.ndtri(np.clip(probability, SMALLEST_PROBABILITY, 0.5)), 1))
