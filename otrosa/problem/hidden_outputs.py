"""The signed margins that OpenTURNS puts in place of the outputs of some events."""

from __future__ import annotations

import re

import numpy as np
import openturns as ot

from .. import _compat
from .._arrays import Array, to_sample
from .snapshot import Snapshot

_SLACK = re.compile(r"[xy](\d*)-\(([^()]+)\)|\(([^()]+)\) ?- ?[xy](\d*)")


def is_system_margin(function: ot.Function) -> bool:
    """Whether this is what a union or an intersection is composed into."""
    return repr(function.getEvaluation()).startswith("LevelSetBooleanOperation")


class BoxMargin:
    """The distance to the nearest side of a box, for a ThresholdEvent on an Interval."""

    def __init__(self, outer: ot.SymbolicEvaluation, box: ot.Interval) -> None:
        self._outer, self.dimension = outer, box.getDimension()
        self.largest = (box.getUpperBound()[0] - box.getLowerBound()[0]) / 2  # in dimension 1

    def __call__(self, outputs: Array) -> Array:
        huge = np.finfo(float).max / 4
        margins = np.array(self._outer(to_sample(np.clip(np.nan_to_num(outputs), -huge, huge))))
        return np.where(np.isnan(outputs).any(axis=1, keepdims=True), np.nan, margins)


def box_margin(function: ot.Function) -> BoxMargin | None:
    """The margin that ends a function, if OpenTURNS writes that very one for some box."""
    outer = _outer_formula(function)
    if outer is None:
        return None
    bounds = np.full((2, outer.getInputDimension()), np.nan)
    try:
        for low_at, low, high, high_at in _SLACK.findall(outer.getFormulas()[0]):
            bounds[0 if low else 1, int(low_at or high_at or 0)] = float(low or high)
    except (ValueError, IndexError):
        return None
    if np.isnan(bounds).all():
        return None
    box = ot.Interval(*np.nan_to_num(bounds).tolist(), *np.isfinite(bounds).tolist())
    names = [f"x{i}" for i in range(box.getDimension())]
    vector = ot.CompositeRandomVector(
        ot.SymbolicFunction(names, names), ot.RandomVector(ot.Normal(len(names)))
    )
    rebuilt = _outer_formula(ot.ThresholdEvent(vector, box).getFunction())
    is_same = rebuilt is not None and Snapshot(rebuilt).digest() == Snapshot(outer).digest()
    return BoxMargin(outer, box) if is_same else None


def _outer_formula(function: ot.Function) -> ot.SymbolicEvaluation | None:
    evaluation = function.getEvaluation()
    if not re.match(
        r"class=ComposedEvaluation name=\S* leftFunction=class=Symbolic", repr(evaluation)
    ):
        return None
    whole = _compat.as_evaluation(evaluation, "Composed")
    return _compat.as_evaluation(whole.getLeftEvaluation(), "Symbolic")
