"""The paper's adaptive sequential Monte Carlo."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, resample, to_sample
from ..law.marginals import support_bounds
from ..problem import genealogy
from ..problem.weighted import WeightedDraws
from .ascent import SMALLEST_PROBABILITY
from .explorer import EvaluatedPoints, Explorer

_USUAL_LEVELS = 15  # a guess, for the progress shown
_USUAL_LEVELS_LEFT = 5


@dataclass(frozen=True)
class ParticlePlan:
    """The settings of AdaptiveSMC, in its order."""

    particles: int
    dropped: float
    level_steps: int
    size: int
    final_steps: int
    walks: bool
    step: float

    def run(self, explorer: Explorer) -> WeightedDraws:
        model, final_calls = explorer.model, self.size * self.final_steps
        level_calls = self.particles * self.level_steps
        model.expected_calls = final_calls + _USUAL_LEVELS * level_calls
        nominal = points = explorer.draw_nominal(self.particles)
        parents: list[Array] = []
        kept: list[Array] = []
        levels: list[WeightedDraws] = []
        while True:
            level = self._next_level(points)
            last = level == np.inf
            kept.append(points.beyond(level))
            probability = float(np.prod([mask.mean() for mask in kept]))
            if probability < SMALLEST_PROBABILITY:
                raise RuntimeError(
                    f"The particles cannot go further after {model.calls} model calls: "
                    f"{model.describe_reach()}. Check the threshold; if the output has plateaus, "
                    "use FailureSampler."
                )
            error = genealogy.relative_error(parents, kept)
            size, steps = (self.size, self.final_steps) if last else (len(points), self.level_steps)
            model.expected_calls = (
                model.calls + final_calls + (0 if last else _USUAL_LEVELS_LEFT * level_calls)
            )
            parents.append(resample(kept[-1], size, explorer.rng))
            points = points[parents[-1]]
            for _ in range(steps):
                points = self._move(explorer, points, level)
            explorer.note(probability)
            draws = explorer.to_draws(
                points,
                chains=genealogy.families(parents, np.arange(size)),
                probability=probability,
                relative_error=error,
                threshold=model.problem.threshold_at(min(level, 0)),
                nominal=explorer.to_draws(nominal) if last else None,
                levels=tuple(levels) if last else (),
            )
            if last:
                return draws
            levels.append(draws)

    def _next_level(self, points: EvaluatedPoints) -> float:
        """The rho-quantile of the scores; infinite once that fails."""
        scores = np.sort(np.where(points.failed, np.inf, points.score))
        level = scores[int(self.dropped * len(points)) - 1]
        if level == scores[-1] < np.inf and scores[0] < level:
            return float(scores[scores < level][-1])  # ties at the top: keep them all
        return float(level)

    def _move(self, explorer: Explorer, points: EvaluatedPoints, level: float) -> EvaluatedPoints:
        """One Metropolis-Hastings step toward the inputs' law beyond the level."""
        if not self.walks:
            proposals = explorer.evaluate(explorer.shake(points.u, self.step))
            return points.replaced(proposals.beyond(level), proposals)
        law = explorer.problem.distribution
        noise = explorer.rng.standard_normal(points.x.shape) * np.array(law.getStandardDeviation())
        x = points.x + self.step * noise
        lower, upper = support_bounds(law)
        x = np.where(((lower < x) & (x < upper)).all(axis=1, keepdims=True), x, points.x)
        new, old = (np.array(law.computeLogPDF(to_sample(z)))[:, 0] for z in (x, points.x))
        x = np.where((new > -1e300)[:, None], x, points.x)
        proposals = explorer.evaluate(points.u, x)  # this kernel never reads u
        likely = new + explorer.rng.exponential(size=len(x)) > old
        return points.replaced(likely & proposals.beyond(level), proposals)
