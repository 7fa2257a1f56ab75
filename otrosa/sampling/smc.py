"""The adaptive sequential Monte Carlo sampler of Derennes, Morio and Simatos."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array, as_choice, as_count, as_real, to_sample
from ..law.marginals import support_bounds
from ..problem import genealogy
from ..problem.draws import Draws
from .explorer import Explorer, Points
from .model import Model
from .sampler import EventSampler


class AdaptiveSMC(EventSampler):
    """The paper's sampler, with its parameters.

    A run of m levels makes ``Nx * (1 + m * Ax) + N * A`` model calls.

    Parameters
    ----------
    event : OpenTURNS event or Persalys limit state
    Nx : int
        The number of particles.
    rho : float
        The share of particles dropped at each level.
    Ax : int
        Metropolis-Hastings steps at each level.
    N : int
        The size of the final sample.
    A : int
        Metropolis-Hastings steps on the final sample.
    kernel : {"CrankNicolson", "RandomWalk"}
        The first works in Gaussian space, for any input law. The second adds Gaussian noise to
        the physical inputs, and needs them continuous.
    a : float, optional
        The variance of the noise, relative to the inputs' own: by default 0.5 for
        Crank-Nicolson, where it lies below 1, and 1 for the random walk.

    Notes
    -----
    The budget, a million calls by default, only guards against a run without end. A random-walk
    step that leaves the support is refused, and the model is called at the old point instead.

    Examples
    --------
    >>> import openturns as ot, otrosa
    >>> ot.RandomGenerator.SetSeed(0)
    >>> sampler = otrosa.AdaptiveSMC(otrosa.usecases.Toy().event, Nx=500, rho=0.3935, N=3000, A=5)
    >>> sampler.run()
    >>> sampler.getConditionalSample().getSize()
    3000
    >>> sampler.getCallsNumber() == 500 * (1 + sampler.getStepsNumber() * 3) + 3000 * 5
    True
    """

    def __init__(
        self,
        event: Any,
        Nx: int = 500,
        rho: float = 0.5,
        Ax: int = 3,
        N: int = 3000,
        A: int = 5,
        kernel: str = "CrankNicolson",
        a: float | None = None,
    ) -> None:
        super().__init__(event, budget=1_000_000)
        self._particles, self._dropped = as_count(Nx, "Nx", 2), as_real(rho, "rho", 0, 1)
        self._level_steps = as_count(Ax, "Ax")
        self._size, self._final_steps = as_count(N, "N"), as_count(A, "A")
        if not 1 <= int(self._dropped * self._particles) < self._particles:
            raise ValueError(f"rho = {rho} drops none of {Nx} particles: raise rho or Nx.")
        self._walks = as_choice(kernel, "kernel", ("CrankNicolson", "RandomWalk")) == "RandomWalk"
        if self._walks and not self._problem.distribution.isContinuous():
            raise ValueError("The random walk needs continuous inputs: use kernel='CrankNicolson'.")
        default, largest = (1.0, np.inf) if self._walks else (0.5, 1.0)
        self._step = np.sqrt(default if a is None else as_real(a, "a", 0, largest))

    def getStepsNumber(self) -> int:
        """The number of levels m of the last run."""
        return len(self._outcome().levels)

    def _compute(self, model: Model) -> Draws:
        final_calls = self._size * self._final_steps
        if self._particles + final_calls > model.remaining:
            raise ValueError(
                f"Nx + N * A = {self._particles + final_calls} calls exceed the budget of "
                f"{model.remaining}: raise it with setMaximumCallsNumber, or lower N or A."
            )
        level_calls = self._particles * self._level_steps
        model.expected_calls = final_calls + 15 * level_calls
        explorer = Explorer(model)
        nominal = points = explorer.draw_nominal(self._particles)
        parents: list[Array] = []
        kept: list[Array] = []
        levels: list[Draws] = []
        while True:
            level = self._next_level(points)
            last = level == np.inf
            kept.append(points.beyond(level))
            probability = float(np.prod([mask.mean() for mask in kept]))
            if probability < 1e-25:
                raise RuntimeError(
                    f"The particles cannot go further after {model.calls} model calls: "
                    f"{model.describe_reach()}. Check the threshold; if the output has plateaus, "
                    "use FailureSampler."
                )
            error = genealogy.relative_error(parents, kept)
            size, steps = (
                (self._size, self._final_steps) if last else (len(points), self._level_steps)
            )
            model.expected_calls = model.calls + final_calls + (0 if last else 5 * level_calls)
            parents.append(explorer.rng.choice(np.flatnonzero(kept[-1]), size))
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
                return model.declared(draws)
            levels.append(draws)

    def _next_level(self, points: Points) -> float:
        """The rho-quantile of the scores; infinite once that fails."""
        scores = np.sort(np.where(points.failed, np.inf, points.score))
        level = scores[int(self._dropped * len(points)) - 1]
        if level == scores[-1] < np.inf and scores[0] < level:
            return float(scores[scores < level][-1])  # ties at the top: keep them all
        return float(level)

    def _move(self, explorer: Explorer, points: Points, level: float) -> Points:
        """One Metropolis-Hastings step toward the inputs' law beyond the level."""
        if not self._walks:
            proposals = explorer.evaluate(explorer.shake(points.u, self._step))
            return points.replaced(proposals.beyond(level), proposals)
        law = self._problem.distribution
        noise = explorer.rng.standard_normal(points.x.shape) * np.array(law.getStandardDeviation())
        x = points.x + self._step * noise
        lower, upper = support_bounds(law)
        x = np.where(((lower < x) & (x < upper)).all(axis=1, keepdims=True), x, points.x)
        new, old = (np.array(law.computeLogPDF(to_sample(z)))[:, 0] for z in (x, points.x))
        x = np.where((new > -1e300)[:, None], x, points.x)
        proposals = explorer.evaluate(points.u, x)  # this kernel never reads u
        likely = new + explorer.rng.exponential(size=len(x)) > old
        return points.replaced(likely & proposals.beyond(level), proposals)
