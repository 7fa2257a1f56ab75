"""A map from Gaussian space against the law's own draws, distribution functions and density.

Draws show gross faults of any kind. The functions are exact, and so show a fault that only the
far tails would feel. Each check says in words what is wrong, or nothing.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import openturns as ot
from scipy import special

from .._arrays import Array, to_sample
from .._compat import OPENTURNS_ERRORS
from .goodness import NO_DOUBT, are_counts_odd, marginal_gap, odd_pair, own_draws
from .maps import Map
from .marginals import lists_atoms, marginals_of, scores_of

_SCORES = np.linspace(-4.51, 4.49, 37)  # off the round numbers, where the steps of a law lie
_SCORE_TOLERANCE = 0.005  # 2% of the probability at the last of these scores
_PROBES = 16
_PROBE_SPREAD = 1.5  # deviations: the tails are where a wrong family of laws shows
_STEP = 1e-3  # of finite differences: far above the noise of root finding
_DENSITY_TOLERANCE = 0.01  # in log-density; a correlation off by 0.02 exceeds it
_STRAY_PROBES = 4  # may straddle a jump of the density, or lie where it is inexact
_ROUND_TRIP = 0.01  # in deviations
_HAIR = 1e-9  # of the spread, on either side of a possible atom
_ROUNDING = 1e-13  # relative


def wrong_marginals(
    marginals: Sequence[ot.Distribution], to_inputs: Map, draws: Array | None
) -> list[int]:
    """The independent inputs that a map gets wrong."""
    # Each column takes the scores in its own order, so that a leak between columns shows.
    rng = np.random.default_rng(0)
    u = np.column_stack([rng.permutation(_SCORES) for _ in marginals])
    try:
        x = np.take_along_axis(to_inputs.to_physical(u), np.argsort(u, axis=0), axis=0)
    except (*OPENTURNS_ERRORS, ValueError):
        return list(range(len(marginals)))
    return [
        i
        for i, marginal in enumerate(marginals)
        if not _are_quantiles(marginal, x[:, i], None if draws is None else draws[:, i])
    ]


def _are_quantiles(marginal: ot.Distribution, values: Array, draws: Array | None) -> bool:
    if not np.isfinite(values).all():
        return False
    quarter = len(values) // 4
    hair = _HAIR * (values[-quarter] - values[quarter] or 1) + _ROUNDING * np.abs(values)
    # The map of a discrete law sums its masses, and is right even where its CDF is not.
    if not lists_atoms(marginal):
        below, above = scores_of(marginal, np.r_[values - hair, values + hair]).reshape(2, -1)
        if not (np.maximum(below - _SCORES, _SCORES - above) < _SCORE_TOLERANCE).all():
            return False
    if draws is None:
        return True
    ordered, shares = np.sort(draws), special.ndtr(_SCORES)
    return not any(
        are_counts_odd(counts, len(draws), shares, NO_DOUBT, side).any()
        for side in (1, -1)
        for counts in [np.searchsorted(ordered, values - side * hair)]
    )


def density_gap(law: ot.Distribution, to_inputs: Map) -> str:
    """The density that the map gives to a few points must be the law's, and the way back exact."""
    rng, dimension = np.random.default_rng(0), law.getDimension()
    u = np.clip(_PROBE_SPREAD * rng.standard_normal((_PROBES, dimension)), *_SCORES[[0, -1]])
    u *= np.minimum(1, (np.sqrt(dimension) + _PROBE_SPREAD) / np.linalg.norm(u, axis=1))[:, None]
    steps = _STEP * np.vstack([np.eye(dimension), -np.eye(dimension)])
    x = to_inputs.to_physical(u)
    around = to_inputs.to_physical((u[:, None] + steps).reshape(-1, dimension))
    after, before = around.reshape(_PROBES, 2, dimension, dimension).swapaxes(0, 1)
    volumes = np.linalg.slogdet((after - before) / (2 * _STEP))[1]
    logs = np.array(law.computeLogPDF(to_sample(x)))[:, 0] + volumes
    gaps = logs + (np.square(u).sum(axis=1) + dimension * np.log(2 * np.pi)) / 2
    if (~(np.abs(gaps) < _DENSITY_TOLERANCE)).sum() > _STRAY_PROBES:
        return "it does not give the law's density"
    trips = np.abs(to_inputs.to_gaussian(x, rng) - u).max(axis=1)
    return "it has no way back" if (~(trips < _ROUND_TRIP)).sum() > _STRAY_PROBES else ""


def draws_gap(law: ot.Distribution, to_inputs: Map) -> str:
    """The law's own draws must go back to independent standard normal variables."""
    levels = special.ndtr(to_inputs.to_gaussian(own_draws(law), np.random.default_rng(0)))
    is_wrong = (
        not np.isfinite(levels).all()
        or any(marginal_gap(column, column, NO_DOUBT) for column in levels.T)
        or odd_pair(levels, None, NO_DOUBT)
    )
    return "it does not match the law's own draws" if is_wrong else ""


def marginals_gap(law: ot.Distribution, to_inputs: Map) -> str:
    """The same for a law of independent inputs."""
    wrong = wrong_marginals(marginals_of(law), to_inputs, own_draws(law))
    return f"it misplaces the quantiles of input number {wrong[0] + 1}" if wrong else ""
