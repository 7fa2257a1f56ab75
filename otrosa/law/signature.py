"""A signature that tells one input law from another."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import openturns as ot

from .._arrays import Array, to_sample
from .marginals import marginals_of

_LEVELS = (0.001, 0.0513, 0.3071, 0.5137, 0.6977, 0.9491, 0.999)
# Saved files hold these signatures: none of their numbers may change.
_OFFSET, _MARGIN = 1.5, 0.05  # of irrational steps that fill the cube, away from its faces
_LOG_RANGE = (-700, 700)
_TOLERANCE = 1e-6  # relative; releases differ by less


def law_signature(distribution: ot.Distribution) -> Array:
    """Quantiles by input, then a column that reflects the dependence.

    Unlike class names and parameters, these numbers are the same in every OpenTURNS release.
    """
    quantiles = [
        [marginal.computeQuantile(level)[0] for level in _LEVELS]
        for marginal in marginals_of(distribution)
    ]
    return np.column_stack([*quantiles, _dependence(distribution)])


def _dependence(distribution: ot.Distribution) -> Array:
    """The log-density of the copula at a few fixed points."""
    dimension = distribution.getDimension()
    if dimension == 1 or distribution.hasIndependentCopula():
        return np.zeros(len(_LEVELS))
    steps = np.outer(np.arange(1, len(_LEVELS) + 1), np.sqrt(np.arange(dimension) + _OFFSET))
    points = to_sample(_MARGIN + (1 - 2 * _MARGIN) * (steps % 1))
    try:
        densities = np.array(distribution.getCopula().computeLogPDF(points))[:, 0]
    except (RuntimeError, TypeError):  # a copula without a density
        return np.ones(len(_LEVELS))
    return np.clip(np.nan_to_num(densities), *_LOG_RANGE)


def signature_gap(first: Array, second: Array, names: Sequence[str]) -> str:
    """In words, how two signatures differ; empty if they agree."""
    if first.shape != second.shape:
        return f"{first.shape[1] - 1} inputs against {second.shape[1] - 1}"
    scale = np.ptp(first, axis=0) + _TOLERANCE * np.abs(first).max(axis=0)
    scale[-1] += 1
    differs = (np.abs(first - second) > _TOLERANCE * scale).any(axis=0)
    if not differs.any():
        return ""
    column = int(differs.argmax())
    return "another copula" if column == len(names) else f"another law for input {names[column]}"


def law_gap(first: ot.Distribution, second: ot.Distribution) -> str:
    """In words, how two input laws differ; empty if they agree."""
    return signature_gap(law_signature(first), law_signature(second), list(first.getDescription()))


def same_law(first: ot.Distribution, second: ot.Distribution) -> bool:
    """Whether two input laws agree, whatever their classes."""
    return not law_gap(first, second)
