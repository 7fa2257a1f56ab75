"""Finding the failure domain: nested levels from the centre, and scouts from afar."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import special

from .._arrays import Array
from ..problem import genealogy
from ..problem.draws import Draws
from .explorer import Explorer, Points, log_indicator, resample

SWEEPS = 5  # states per chain and level; a level keeps one row in as many
_ENOUGH_FAILURES = 0.15
_SMALLEST_PROBABILITY = 1e-25


@dataclass
class Ascent:
    """Subset simulation so far: the last population, and how it came about."""

    points: Points
    probability: float = 1.0  # of the last level
    parents: list[Array] = field(default_factory=list)
    kept: list[Array] = field(default_factory=list)
    levels: list[Draws] = field(default_factory=list)

    def families(self, mask: Array) -> Array | None:
        return genealogy.families(self.parents, np.flatnonzero(mask))

    def advance(self, explorer: Explorer, level: float, chains: int, sweeps: int) -> Draws:
        """Replace the population by chains beyond the level, and return them as draws."""
        keep = self.points.beyond(level)
        seeds = resample(keep, chains, explorer.rng)
        self.points = explorer.run_chains(self.points[seeds], partial(_beyond, level), sweeps)
        self.probability *= float(keep.mean())
        self.kept.append(keep)
        error = genealogy.relative_error(self.parents, self.kept)
        self.parents.append(np.tile(seeds, sweeps))
        explorer.note(self.probability)
        return explorer.to_draws(
            self.points,
            chains=self.families(np.ones(len(self.points), dtype=bool)),
            probability=self.probability,
            relative_error=error,
            threshold=explorer.problem.threshold_at(min(level, 0)),
        )


def _beyond(level: float, points: Points) -> Array:
    return log_indicator(points.beyond(level))


def _next_level(points: Points) -> float | None:
    """The score that a fifth of the rows exceed, as far as ties allow; None on a plateau."""
    wanted = len(points) // SWEEPS
    level = float(np.sort(points.score)[-wanted - 1])
    below = points.score[points.score < level]
    if points.beyond(level).sum() < max(wanted / 4, 1) and len(below):
        level = float(below.max())
    return level if points.beyond(level).any() else None


def climb(explorer: Explorer, start: Points, chains: int | None, reserve: int) -> Ascent:
    """Go up until many rows fail, the score is flat, or only `reserve` calls are left."""
    ascent, model = Ascent(start), explorer.model
    while ascent.points.failed.mean() < _ENOUGH_FAILURES:
        count = chains or chain_count(explorer)
        level = _next_level(ascent.points)
        too_far = ascent.probability < _SMALLEST_PROBABILITY
        if level is None or too_far or model.remaining - count * SWEEPS < reserve:
            break
        ascent.levels.append(ascent.advance(explorer, level, count, SWEEPS))
    return ascent


def chain_count(explorer: Explorer) -> int:
    """Each level takes about 3% of what is left, so that any depth fits in the budget."""
    remaining = explorer.model.remaining
    count = int(np.clip(remaining / 170, 10, 2000))
    return explorer.model.whole_blocks(count, remaining // 60)


def reliability_index(probability: float) -> float:
    return float(max(-special.ndtri(np.clip(probability, 1e-30, 0.5)), 1))


def scout(explorer: Explorer, index: float, size: int) -> Points:
    """Far points in all directions, which meet failure modes that the score does not lead to.

    No input goes much past the reliability index: farther failures weigh nothing, and models
    tend to break there.
    """
    directions = explorer.rng.standard_normal((size, explorer.dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    # At this radius, a few scouts in a hundred cross any plane at the reliability index.
    cosine = np.sqrt(special.betaincinv(0.5, max(explorer.dimension - 1, 1) / 2, 0.92))
    reach = index + 1.2
    radii = max(reach, (index + 0.5) / cosine) * explorer.rng.uniform(0.75, 1, (size, 1))
    return explorer.evaluate(np.clip(radii * directions, -reach, reach))


def settle(explorer: Explorer, points: Points, most_calls: int) -> tuple[Points, Array]:
    """Let a few far failures drift to typical ones; returns late states and their chains."""
    sweeps = min(6 + explorer.dimension, 40, max(most_calls // 2, 1))
    count = int(np.clip(most_calls // sweeps, 1, min(4 * len(points), 48)))
    seeds = explorer.rng.permutation(len(points))[np.arange(count) % len(points)]
    states = explorer.run_chains(points[seeds], lambda state: state.log_target, sweeps)
    late = np.arange(count * (sweeps // 2), len(states))
    return states[late], late % count


def search_blindly(explorer: Explorer, best_score: float, reserve: int) -> Points | None:
    """Failures that the levels could not reach, from scouts at growing distances."""
    attempt = 0
    while explorer.model.remaining - (size := SWEEPS * chain_count(explorer)) > reserve:
        points = scout(explorer, 2 + attempt % 7, size)
        if not points.failed.any() and points.score.max() > best_score:
            points = climb(
                explorer, points, None, max(reserve, explorer.model.remaining * 3 // 4)
            ).points
            best_score = max(best_score, float(points.score.max()))
        if points.failed.any():
            return points[points.failed]
        attempt += 1
    return None
