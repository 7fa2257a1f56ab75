"""Each row's part in the derivative of log Pf in a parameter of the law."""

from __future__ import annotations

import contextlib

import numpy as np
import openturns as ot
from scipy import special

from .._arrays import Array, to_sample
from .._compat import OPENTURNS_ERRORS
from ..conditional.contents import Contents
from ..density.clusters import ClusteredRows
from ..law.blocks import is_independent
from ..law.marginals import marginals_of, scores_of, support_bounds
from .bounds import with_bound
from .reweighting import inputs_of, log_density, require_density

_CHANGE = 1e-6  # of the log-density over a step: far above rounding, far below its curvature
_ADJUSTMENTS, _MOST_FACTOR = 8, 1e3  # of the step, toward that change
_PROBES = 200
_STEEPEST, _MOST_CHANGE = 0.99, 1e-4  # nearly all rows must change by less, even beside a bound
_ENDS, _UNBOUNDED = (1e-6, 1e-3), 20  # a density that grows so much between these levels
_LOST = 1e-4  # of the rows' weight


def parameter_terms(contents: Contents) -> Array:
    """A column per parameter, in the order of getParametersCollection; NaN if it is a count."""
    law, x = contents.distribution, inputs_of(contents)
    require_density(law)
    marginals, columns, offset = marginals_of(law), [], 0
    collection, whole = list(map(list, law.getParametersCollection())), to_sample(x)
    is_flat = [value for point in collection for value in point] == list(law.getParameter())
    for i, point in enumerate(collection):
        if (
            i < len(marginals)
            and is_independent(law)
            and point == list(marginals[i].getParameter())
        ):
            family = _Family(marginals[i], x[:, [i]], None, 0, contents.rows)
            columns += [family.terms(k) for k in range(len(point))]
        elif is_flat and point:
            family = _Family(law, x, whole, i if i < len(marginals) else None, contents.rows)
            columns += [family.terms(offset + k) for k in range(len(point))]
        else:
            columns += [np.full(len(x), np.nan)] * len(point)
        offset += len(point)
    return np.column_stack([np.empty((len(x), 0)), *columns])


class _Family:
    """A law whose parameters vary; they belong to the input in `column`, or else to the copula."""

    def __init__(
        self,
        law: ot.Distribution,
        x: Array,
        sample: ot.Sample | None,
        column: int | None,
        rows: ClusteredRows,
    ) -> None:
        self._law, self._x, self._column, self._rows = law, x, column, rows
        self._sample = to_sample(x) if sample is None else sample
        self._logs = log_density(law, self._sample)

    def _moved(self, k: int, step: float) -> ot.Distribution:
        law, parameters = ot.Distribution(self._law), self._law.getParameter()
        parameters[k] += step
        law.setParameter(parameters)
        return law

    def _step(self, k: int) -> float | None:
        """One that the law takes, and that changes it by a little."""
        value, probed = self._law.getParameter()[k], slice(None, None, len(self._x) // _PROBES + 1)
        for sign in (1, -1):
            step = sign * _CHANGE * (abs(value) or 1)
            with contextlib.suppress(*OPENTURNS_ERRORS):
                for _ in range(_ADJUSTMENTS):
                    moved = self._moved(k, step)
                    if abs(moved.getParameter()[k] - value - step) > abs(step) / 2:
                        return None  # rounded away
                    with np.errstate(invalid="ignore"):
                        changes = log_density(moved, self._x[probed]) - self._logs[probed]
                    change = np.quantile(np.nan_to_num(np.abs(changes), posinf=1.0), _STEEPEST)
                    if change < _MOST_CHANGE:
                        break
                    step /= min(change / _CHANGE, _MOST_FACTOR)
                return float(step)
        return None

    def terms(self, k: int) -> Array:
        if (step := self._step(k)) is None:
            return np.full(len(self._x), np.nan)
        moved = self._moved(k, step)
        step = moved.getParameter()[k] - self._law.getParameter()[k]
        with np.errstate(invalid="ignore"):
            terms = (log_density(moved, self._sample) - self._logs) / step
        if self._column is not None:
            before, after = (law.getMarginal(self._column) for law in (self._law, moved))
            ends = zip((1, -1), support_bounds(before), support_bounds(after))
            signs = [sign for sign, old, new in ends if old[0] != new[0] and before.isContinuous()]
            for sign in signs:
                x = self._x[:, self._column]
                old, new = (np.ravel(law.computeCDF(to_sample(x))) for law in (before, after))
                scores, flows = sign * scores_of(before, x), sign * (new - old) / step
                near, far = (before.computePDF(before.computeQuantile(p, sign < 0)) for p in _ENDS)
                if (
                    near > _UNBOUNDED * far
                    and self._rows.weights @ (scores < special.ndtri(_ENDS[1])) > _LOST
                ):
                    return np.full(len(x), np.nan)  # the two parts would cancel to rounding
                is_smooth = np.abs(terms * step) < _MOST_CHANGE  # not so for rows at the very bound
                terms, flows = np.where(is_smooth, [terms, flows], 0)
                terms = with_bound(
                    terms, scores, flows, 1 / len(signs), self._rows, self._x.shape[1] > 1
                )
        lost = ~np.isfinite(terms)  # far rows, where OpenTURNS' density underflows
        return np.where(lost, np.nan if self._rows.weights @ lost > _LOST else 0.0, terms)
