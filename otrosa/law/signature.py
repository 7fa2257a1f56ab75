"""Telling one input law from another by its behaviour, whatever its class and the release.

A signature holds a few quantiles and values of the copula. They miss a rare value or another tail,
so each input's law is also cut into cells, whose masses another law must reproduce.
"""

from collections.abc import Sequence

import numpy as np
import openturns as ot

from .._arrays import Array, to_sample
from .marginals import atoms_of, marginals_of, masses_between

_LEVELS = (0.001, 0.0513, 0.3071, 0.5137, 0.6977, 0.9491, 0.999)
# Saved files hold these signatures: none of their numbers may change.
_OFFSET = 1.5  # under a root, for irrational steps that fill the cube
_MARGIN = 0.05  # from its faces
_LOG_RANGE = (-700, 700)
_TOLERANCE = 1e-6  # relative; releases differ by less
_INNER_CUTS = 4  # between two quantiles of the signature
_TAIL_CUTS = 2.0 ** np.arange(-2, 8)  # beyond the last quantile, in units of the last step
_MOST_ATOMS = 200  # that get a cell of their own
_BESIDE = 1e-5  # of the law's range, from an atom to the cuts on either side
_SAME_MASS = 1e-3  # relative; parameters within the tolerance above move a mass by less
_NO_MASS = 1e-9  # distribution functions that come from quadrature are no more precise

Cells = tuple[Array, Array]  # cuts, and the masses that they part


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


def law_cells(distribution: ot.Distribution, signature: Array) -> list[Cells]:
    """For each input, cells that follow its quantiles, reach far out, and set its atoms apart."""
    cells = []
    for marginal, quantiles in zip(marginals_of(distribution), signature.T):
        places = np.arange(_INNER_CUTS * (len(quantiles) - 1) + 1) / _INNER_CUTS
        inner = np.interp(places, np.arange(len(quantiles)), quantiles)
        lower = quantiles[0] - _TAIL_CUTS * (quantiles[1] - quantiles[0])
        upper = quantiles[-1] + _TAIL_CUTS * (quantiles[-1] - quantiles[-2])
        atoms = np.empty(0) if marginal.isContinuous() else atoms_of(marginal)
        atoms = atoms[:: len(atoms) // _MOST_ATOMS + 1]
        beside = _BESIDE * (np.ptp(quantiles) or abs(quantiles[0]) or 1)
        cuts = np.unique(np.r_[np.r_[lower, inner, upper, atoms] + beside, atoms - beside])
        cells.append((cuts, masses_between(marginal, cuts)))
    return cells


def cells_gap(cells: Sequence[Cells], distribution: ot.Distribution, names: Sequence[str]) -> str:
    """In words, where a law does not give the masses of another's cells; empty if it does."""
    for name, marginal, (cuts, masses) in zip(names, marginals_of(distribution), cells):
        if (np.abs(masses_between(marginal, cuts) - masses) > _SAME_MASS * masses + _NO_MASS).any():
            return f"another law for input {name}"
    return ""


def law_gap(first: ot.Distribution, second: ot.Distribution) -> str:
    """In words, how two input laws differ; empty if they agree."""
    signature, names = law_signature(first), list(first.getDescription())
    gap = signature_gap(signature, law_signature(second), names)
    return gap or cells_gap(law_cells(first, signature), second, names)


def same_law(first: ot.Distribution, second: ot.Distribution) -> bool:
    """Whether two input laws agree, whatever their classes."""
    return not law_gap(first, second)
