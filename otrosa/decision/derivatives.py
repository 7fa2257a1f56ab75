"""The derivative of log Pf in a parameter of the law, as a mean over the failure rows.

If the density f is smooth in the parameter, each row's term is the score, d log f / d theta. If an
edge of f moves, there is no score. The derivative of f is then split into the mass that a step h
takes away and the mass that it brings, which is what the step -h takes away:

    term = (min(f(theta + h) / f, 1) - min(f(theta - h) / f, 1)) / h.

Both parts lie where the rows are, whichever edge moves and in whichever input. The bias falls with
h and the noise grows, so h is the widest step that narrower ones confirm (Lepski's rule).
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from .._arrays import Array, resample
from .._compat import OPENTURNS_ERRORS
from ..conditional.contents import Contents
from ..density.clusters import ClusteredRows
from ..divergence.estimate import Estimate
from ..law.goodness import own_draws
from ..law.marginals import marginals_of, values_at
from .failure_rows import FailureRows, Points, require_density
from .parameters import Parameter, parameters_of
from .scalar_laws import RefusedError

_PROBES = 100  # failure rows, and as many draws of the law: they give a step's effect to a fifth
# The most mass that a step and its opposite may move: of the failures, where 2 would leave no row
# in place, and of the law, where more would reach past what a straight line can follow.
_WIDEST_EFFECTS = np.array([1.4, 0.4])
_FIRST_STEP = 1e-6  # of the parameter
_LEAST_STEP = 1e-11  # OpenTURNS matches atoms to 1e-14
_MOST_GROWTH = 100.0  # of the step at once, so that no law is given absurd values
_LEAST_GROWTH = 1.3  # the widest step need not be known better
_AIM = 0.9  # of the widest effect, so as not to overshoot it
_HALVINGS = 9  # of the widest step; the last still changes the density far above its rounding
_SMOOTH_HALVINGS = 3  # to the step that shows an edge: many rows cross it, and curvature is low
_SMOOTH = 0.003  # of the score's size, the most that this step may change it by
_CONSISTENT = 2.8  # deviations between the estimates of two steps; there are many comparisons
_SHAKY_ROWS = 100  # with fewer across an edge, their spread is itself unsure
_UNBOUNDED = 2.5  # growth of the mass moved per unit step, from that step to the narrowest
_SURE_ROWS = 5  # that the narrowest step must move beyond that, for chance to be ruled out
_LOST = 1e-4  # of the rows' weight

_NOT_ALONE = "OpenTURNS cannot change it alone"
_REFUSED = "the law does not take values on both sides of it, as for a whole number"
MOVES_ATOM = "it moves a value that the input takes exactly, and no row tells of the values nearby"
_SINGULAR = "it moves a bound or an edge at which the failures' density is infinite"
_NO_DENSITY = "OpenTURNS gives no density of that law, or none at some failure rows"


class _UndefinedError(Exception):
    """The rows do not give this derivative; the text says why."""


class _Changes:
    """What steps of a parameter do to the log-density of some rows."""

    def __init__(self, parameter: Parameter, points: Points) -> None:
        self._parameter, self._points = parameter, points
        self._logs = parameter.log_density(0.0, points)
        self.lost = ~np.isfinite(self._logs)  # far rows, where the density underflows
        self._done: dict[float, Array] = {}

    def both_ways(self, step: float) -> Array:
        """The changes for the step, then for its opposite."""
        if step not in self._done:
            logs = [self._parameter.log_density(h, self._points) for h in (step, -step)]
            with np.errstate(invalid="ignore"):
                changes = np.array(logs) - self._logs
            changes[np.isnan(changes)] = -np.inf
            self._done[step] = np.where(self.lost, 0.0, changes)
        return self._done[step]

    def taken(self, step: float) -> Array:
        """The share of each row's density that the step takes away, then its opposite."""
        return -np.expm1(np.minimum(self.both_ways(step), 0))

    def score(self, step: float) -> Array:
        after, before = self.both_ways(step)
        with np.errstate(invalid="ignore"):
            return np.asarray((after - before) / (2 * step))

    def across_edges(self, step: float) -> Array:
        """The module's formula, with Richardson's extrapolation from the step and its half."""
        (forward, backward), (near_forward, near_backward) = self.taken(step), self.taken(step / 2)
        return np.asarray((4 * (near_backward - near_forward) - (backward - forward)) / step)


def _widest_step(parameter: Parameter, probes: Points) -> float:
    """One that moves a good part of the mass, or the widest that the law takes."""
    changes, size = _Changes(parameter, probes), abs(parameter.value)

    def effect(step: float) -> float:
        try:
            moved = changes.taken(step).sum(axis=0).reshape(2, _PROBES).mean(axis=1)
        except RefusedError:
            return np.inf
        return float((moved / _WIDEST_EFFECTS).max())

    step = _FIRST_STEP * (size or 1)
    while effect(step) > 1:
        step /= _MOST_GROWTH
        if step < _LEAST_STEP * (size or _LEAST_STEP):
            raise _UndefinedError(_REFUSED)
    # A parameter with no effect has no scale but that of its fellows.
    largest, growth = 2 * max(np.abs(parameter.family.values).max(), 1.0), _MOST_GROWTH
    while growth > _LEAST_GROWTH and step < largest:
        in_proportion = _AIM / max(effect(step), 1e-300)
        if in_proportion < _LEAST_GROWTH:
            break
        wider = min(step * min(growth, in_proportion), largest)
        if effect(wider) > 1:
            growth = np.sqrt(wider / step)
        else:
            step = wider
    return float(step)


def _check_atoms(changes: _Changes, value: float) -> None:
    """A row at an atom that moves loses its mass on both sides."""
    step = max(_FIRST_STEP * abs(value), _LEAST_STEP)
    if (changes.taken(step) > _FIRST_STEP).all(axis=0).any():
        raise _UndefinedError(MOVES_ATOM)


def _is_smooth(changes: _Changes, widest: float, weights: Array) -> bool:
    exact, rough = (changes.score(widest / 2**k) for k in (_HALVINGS, _SMOOTH_HALVINGS))
    if not np.isfinite([exact, rough]).all():
        return False
    return bool(weights @ np.abs(rough - exact) <= _SMOOTH * weights @ np.abs(exact))


def _confirmed_step(changes: _Changes, widest: float, rows: ClusteredRows) -> float:
    """Half the widest step whose estimate all narrower ones confirm."""
    size, steps = rows.effective_size, widest / 2 ** np.arange(_HALVINGS)
    counts = [size * rows.weights @ changes.taken(step).sum(axis=0) for step in steps]
    in_proportion = counts[_SMOOTH_HALVINGS] * steps[-1] / steps[_SMOOTH_HALVINGS]
    if counts[-1] > _UNBOUNDED * in_proportion + _SURE_ROWS:
        raise _UndefinedError(_SINGULAR)
    terms = [changes.across_edges(step) for step in steps]
    values = np.array(terms) @ rows.weights
    deviations = np.sqrt([rows.variance(each) for each in terms])
    deviations *= np.sqrt(1 + _SHAKY_ROWS / np.maximum(counts, 1))
    tolerances = _CONSISTENT * np.hypot(deviations, _one_row(steps / 2, rows))
    for k, step in enumerate(steps[:-1]):
        if (np.abs(values[k:] - values[k]) <= tolerances[k:]).all():
            return float(step / 2)
    return float(steps[-1])


def _one_row(step: Any, rows: ClusteredRows) -> Any:
    """What one more row across an edge would add: none having crossed does not rule it out."""
    return 1 / (rows.effective_size * step)


def _at_usual_values(x: Array, law: ot.Distribution) -> Array:
    """Return rows of the same ranks that follow each marginal, whatever the inputs' order."""
    scores = special.ndtri((x.argsort(axis=0, kind="stable").argsort(axis=0) + 0.5) / len(x))
    return np.column_stack(list(map(values_at, marginals_of(law), scores.T)))


class Derivatives:
    """The failure rows, with draws of the law that show the edges which no row is near."""

    def __init__(self, contents: Contents, of_marginals: bool = False) -> None:
        self._contents, law = contents, contents.distribution
        require_density(law)
        self.failures, draws, weights = FailureRows(contents), own_draws(law), contents.rows.weights
        x, others = np.split(self.failures.points.x, [self.failures.size])
        self._points, self._others = Points(x, law), Points(others, law)
        self._draws = Points(draws, law)
        chosen = resample(weights, _PROBES, np.random.default_rng(0))
        usual = _at_usual_values(x[chosen], law) if of_marginals else draws[:_PROBES]
        self._probes = Points(np.vstack([x[chosen], usual]), law)

    def derivative(self, parameter: Parameter | None) -> tuple[Estimate, str]:
        """Return the derivative of log Pf, and why it is NaN, if it is."""
        try:
            if parameter is None:
                raise _UndefinedError(_NOT_ALONE)
            return self._measured(parameter), ""
        except RefusedError:
            reason = _REFUSED
        except OPENTURNS_ERRORS:
            reason = _NO_DENSITY
        except _UndefinedError as error:
            reason = str(error)
        return Estimate(np.nan, np.nan, 1.0), reason

    def _measured(self, parameter: Parameter) -> Estimate:
        rows, changes = self._contents.rows, _Changes(parameter, self._points)
        if rows.weights @ changes.lost > _LOST:
            raise _UndefinedError(_NO_DENSITY)
        if parameter.family.has_atoms:
            _check_atoms(changes, parameter.value)
        widest, on_draws = _widest_step(parameter, self._probes), _Changes(parameter, self._draws)
        tests = (changes, rows.weights), (on_draws, np.ones(len(self._draws.x)))
        is_smooth = all(_is_smooth(each, widest, weights) for each, weights in tests)
        step = widest / 2**_HALVINGS if is_smooth else _confirmed_step(changes, widest, rows)
        parts = [changes, *([_Changes(parameter, self._others)] if len(self._others.x) else [])]
        terms = [each.score(step) if is_smooth else each.across_edges(step) for each in parts]
        found = self.failures.mean(np.nan_to_num(np.concatenate(terms), posinf=0, neginf=0))
        errors = [found.deviation, _one_row(widest if is_smooth else step / 2, rows)]
        if not is_smooth:  # the bias, from what the last halving changed
            errors.append((rows.weights @ changes.across_edges(2 * step) - found.value) / 2)
        return replace(found, deviation=float(np.linalg.norm(errors)))


def log_derivatives(contents: Contents) -> list[list[tuple[Estimate, str]]]:
    """In the layout of getParametersCollection: each derivative of log Pf, and why it is NaN."""
    study = Derivatives(contents)
    return [list(map(study.derivative, point)) for point in parameters_of(contents.distribution)]
