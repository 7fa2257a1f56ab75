"""The design point of each value of a learnt response, as a mixture to draw failures from.

A history or a mesh can fail at hundreds of places, which no fit to drawn failures tells apart.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ..core.arrays import Array, resample
from ..core.problem.criteria import plain_comparisons
from ..core.problem.event import Problem
from ..sampling.mixture import Component, Mixture
from .kriging.metamodel import Surrogate

_MAX_MODES = 120
_STEPS = 3  # Of Hasofer, Lind, Rackwitz and Fiessler's iteration.
_DIFFERENCE = 0.05
_LARGEST_BETA = 9.0
_MAX_INPUTS = 300  # The slopes of all the modes take the square of this, or more.


def response_modes(
    surrogate: Surrogate, problem: Problem, rng: np.random.Generator
) -> Mixture | None:
    """Return a unit normal at each likely design point, if a peak is set against a threshold."""
    rule = next((each for each in plain_comparisons(problem.criterion) if not each.column), None)
    found, dimension = surrogate.peak_process, problem.space.dimension
    if rule is None or found is None or dimension > _MAX_INPUTS:
        return None
    (scale, process), steps = found, _DIFFERENCE * np.eye(dimension + 1, dimension, -1)

    def stepped(u: Array, margins: Array) -> tuple[Array, Array]:
        slopes = (margins[:, 1:] - margins[:, :1]) / _DIFFERENCE
        norms = np.linalg.norm(slopes, axis=1) + 1e-300
        betas = np.clip(((slopes * u).sum(axis=1) - margins[:, 0]) / norms, 0, _LARGEST_BETA)
        return slopes * (betas / norms)[:, None], betas

    def margins_at(u: Array, places: Array | None = None) -> Array:
        return process.margins(scale(problem.space.to_physical(u)), rule.threshold, places)

    u, betas = stepped(np.zeros(dimension), margins_at(steps).T)
    # The root favours the rarer values, whose first plane may be far off.
    places = np.unique(resample(np.sqrt(special.ndtr(-betas)), _MAX_MODES, rng))
    u, betas = u[places], betas[places]
    for _ in range(_STEPS):
        around = (u[:, None] + steps).reshape(-1, dimension)
        u, betas = stepped(u, margins_at(around, np.repeat(places, len(steps))).reshape(len(u), -1))
    shares = special.ndtr(-betas) ** 0.8
    kept = (shares > shares.max() / 1000) & (betas > 0)
    if not kept.any():
        return None
    return Mixture(list(map(Component.isotropic, u[kept])), shares[kept] / shares[kept].sum())
