"""Components aimed by the score's slope.

With many inputs, a mean of failure points is a noisy direction. Where the score is nearly linear,
a regression on all the points nearby, failed or not, finds that direction far better.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from .._arrays import Array
from .mixture import Component, Mixture

_MANY_INPUTS = 12  # with fewer, the mean is good enough; hundred doubles its effective size
_SHARE = 0.6  # of a component's mass; the rest guards against a curved border
_LINEAR = 0.7  # share of the score's variance that the plane must explain
_OWN = 0.9  # a row's part in a component, for it to tell of that mode alone
_RIDGE = 1e-6  # for inputs that are constant
_DISTANCE_RANGE = (-3, 10)  # in deviations; a plane beyond them is no guide
_WIDENING = 1.5  # of the variance beyond the plane, whose tail is not Gaussian
_PLANE_ERROR = 0.02  # a variance, for the error of its position


def _beyond_plane(u: Array, scores: Array) -> Component | None:
    """The standard normal law beyond the fitted plane, as a Gaussian; None if no plane fits."""
    design, freedom = np.c_[np.ones(len(u)), u], len(u) - u.shape[1] - 1
    if freedom < u.shape[1] / 2 or not np.ptp(scores):
        return None
    coefficients = np.linalg.solve(
        design.T @ design + _RIDGE * np.eye(design.shape[1]), design.T @ scores
    )
    if np.square(design @ coefficients - scores).sum() / freedom > (1 - _LINEAR) * scores.var():
        return None
    slope = np.linalg.norm(coefficients[1:])
    direction, distance = (
        coefficients[1:] / slope,
        float(np.clip(-coefficients[0] / slope, *_DISTANCE_RANGE)),
    )
    mean = np.exp(-(distance**2) / 2 - special.log_ndtr(-distance)) / np.sqrt(2 * np.pi)
    variance = _WIDENING * (1 + distance * mean - mean**2) + _PLANE_ERROR
    return Component(mean * direction, direction[:, None], np.array([variance]))


def aimed(mixture: Mixture, u: Array, scores: Array) -> Mixture:
    """Each component gives part of its mass to its plane's, if it has one."""
    if u.shape[1] < _MANY_INPUTS:
        return mixture
    log_ratios, parts = mixture.parts(u)
    near = np.isfinite(scores) & (log_ratios > 0)
    components, shares = list(mixture.components), list(mixture.shares)
    for k, part in enumerate(parts):
        own = near & (part > _OWN)
        if (plane := _beyond_plane(u[own], scores[own])) is not None:
            components.append(plane)
            shares.append(_SHARE * shares[k])
            shares[k] *= 1 - _SHARE
    return Mixture(components, np.array(shares))
