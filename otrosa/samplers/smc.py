"""The adaptive sequential Monte Carlo sampler of Derennes, Morio and Simatos."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arguments import as_choice, as_count, as_real
from ..calls.budget import BudgetedModel
from ..problem.weighted import WeightedDraws
from ..search.limit_state import LimitState
from ..search.particles import ParticlePlan
from .base import EventSampler


class AdaptiveSMC(EventSampler):
    """The paper's sampler, with its parameters.

    A run of m levels makes ``Nx * (1 + m * Ax) + N * A`` model calls.

    Parameters
    ----------
    event : OpenTURNS event or Persalys limit state
        In physical space.
    Nx : int, default 500
        The number of particles.
    rho : float, default 0.5
        The share of particles dropped at each level.
    Ax : int, default 3
        Metropolis-Hastings steps at each level.
    N : int, default 3000
        The size of the final sample.
    A : int, default 5
        Metropolis-Hastings steps on the final sample.
    kernel : {"CrankNicolson", "RandomWalk"}, default "CrankNicolson"
        The first works in Gaussian space, for any input law. The second adds Gaussian noise to
        the physical inputs, and needs them continuous.
    a : float, optional
        The variance of the noise, relative to the inputs' own: by default 0.5 for
        Crank-Nicolson, where it lies below 1, and 1 for the random walk.

    Raises
    ------
    ValueError
        If a setting is out of its range, or the random walk meets a discrete input.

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
        particles, dropped = as_count(Nx, "Nx", 2), as_real(rho, "rho", 0, 1)
        counts = as_count(Ax, "Ax"), as_count(N, "N"), as_count(A, "A")
        if not 1 <= int(dropped * particles) < particles:
            raise ValueError(f"rho = {rho} drops none of {Nx} particles: raise rho or Nx.")
        walks = as_choice(kernel, "kernel", ("CrankNicolson", "RandomWalk")) == "RandomWalk"
        if walks and not self._problem.distribution.isContinuous():
            raise ValueError("The random walk needs continuous inputs: use kernel='CrankNicolson'.")
        default, largest = (1.0, np.inf) if walks else (0.5, 1.0)
        step = np.sqrt(default if a is None else as_real(a, "a", 0, largest))
        self._plan = ParticlePlan(particles, dropped, *counts, walks, step)

    def getStepsNumber(self) -> int:
        """The number of levels m of the last run."""
        return len(self._outcome().levels)

    def _compute(self, model: BudgetedModel) -> WeightedDraws:
        plan = self._plan
        if (calls := plan.particles + plan.size * plan.final_steps) > model.remaining:
            raise ValueError(
                f"Nx + N * A = {calls} calls exceed the budget of "
                f"{model.remaining}: raise it with setMaximumCallsNumber, or lower N or A."
            )
        return model.declared(plan.run(LimitState(model)))
