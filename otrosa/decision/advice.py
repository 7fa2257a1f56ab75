"""Changes of an input's law that lower Pf, in the input's own unit."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from .._compat import OPENTURNS_ERRORS
from .._messages import UndefinedResultError, in_full, listed
from ..conditional.contents import Contents
from ..law.blocks import is_independent
from .shifts import Shifts

_MEAN, _SPREAD = 0, 1
_MOST_CHANGES = {_MEAN: 3, _SPREAD: 1}
_WIDEST_SHIFT = 0.5  # Beyond so many standard deviations, a mode that has no rows could matter.
_ROUND = (5, 2, 1, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)
_CUTS = (0.1, 0.05, 0.02, 0.01)
_LARGE_FACTOR = 1.5  # A smaller one reads better as a percentage.
_WORTH_SAYING = 0.05  # A slope of log Pf below this changes no decision.


def _slopes(
    contents: Contents, moment: int, columns: Sequence[int], level: float
) -> dict[int, float]:
    """Return the significant slopes of log Pf by column, the steepest first."""
    try:
        shifts = Shifts.of(contents)
    except (UndefinedResultError, *OPENTURNS_ERRORS):
        return {}
    found = {k: shifts.slope(k, moment)[0] for k in columns}
    clear = {
        k: slope.value
        for k, slope in found.items()
        if np.prod(slope.interval(level)) > 0 and abs(slope.value) > _WORTH_SAYING
    }
    return dict(sorted(clear.items(), key=lambda each: -abs(each[1])))


def contrary_in_words(contents: Contents, sides: Sequence[str], level: float) -> list[str]:
    """Return a sentence on the inputs that are better moved towards the side seen in failure."""
    if is_independent(contents.distribution) or contents.draws.tilt is not None:
        return []
    signs = {k: 1 if s == "high" else -1 for k, s in enumerate(sides) if s in ("high", "low")}
    slopes = _slopes(contents, _MEAN, list(signs), level)
    contrary = [(sides[k], contents.names[k]) for k in slopes if slopes[k] * signs[k] < 0]
    if not contrary:
        return []
    seen = listed([f"{side} {name}" for side, name in contrary])
    changes = [f"{'raising' if side == 'high' else 'lowering'} {name}" for side, name in contrary]
    return [f"Failure comes with {seen} only by correlation: {listed(changes, 'or')} lowers Pf."]


def _changes(contents: Contents, column: int, moment: int, slope: float) -> list[tuple[float, str]]:
    """Return round changes that lower Pf, the largest first, as a step and its words."""
    name = contents.names[column]
    if moment == _SPREAD:
        words = f"Cutting the standard deviation of {name} by"
        return [(np.log1p(-cut), f"{words} {cut:.0%}") for cut in _CUTS if slope > 0]
    std = contents.distribution.getMarginal(column).getStandardDeviation()[0]
    sizes = 10 ** np.floor(np.log10(_WIDEST_SHIFT * std)) * np.array(_ROUND)
    parts = re.fullmatch(r"(.+) \[(\D.*)\]", name)
    name, unit = (parts[1], f" {parts[2]}".rstrip(" -")) if parts else (name, "")
    words = f"{'Lowering' if slope > 0 else 'Raising'} the mean of {name} by"
    return [
        (-np.sign(slope) * size / std, f"{words} {in_full(size)}{unit}")
        for size in sizes[sizes <= _WIDEST_SHIFT * std * (1 + 1e-9)]
    ]


def _effect(factor: float, low: float, high: float) -> str:
    if 1 / factor >= _LARGE_FACTOR:
        least, most = np.floor(10 / high) / 10, np.ceil(10 / low) / 10
        return f"divides Pf by {1 / factor:.1f} ({least:.1f} to {most:.1f})"
    least, most = np.floor(100 - 100 * high), np.ceil(100 - 100 * low)
    return f"lowers Pf by {1 - factor:.0%} ({least:.0f}% to {most:.0f}%)"


def advice(contents: Contents, level: float) -> list[str]:
    """Return a sentence for each of the few changes of a mean or a spread that do the most."""
    if contents.draws.tilt is not None:
        return []
    sentences = []
    for moment, most in _MOST_CHANGES.items():
        slopes = _slopes(contents, moment, range(len(contents.names)), level)
        for column, slope in list(slopes.items())[:most]:
            shifts = Shifts.of(contents)
            for step, words in _changes(contents, column, moment, slope):
                if (factor := shifts.reachable_factor(column, moment, step)) is None:
                    continue
                low, high = factor.as_positive(np.inf).interval(level)
                if high < 1:
                    sentences.append(f"{words} {_effect(factor.value, low, high)}.")
                    break
    return sentences
