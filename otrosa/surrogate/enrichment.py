"""One run of active learning: a first design, then batches where the surrogate is unsure."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._arrays import Array, finite_rows, nan_rows
from ..calls.budget import BudgetedModel, Stopped
from ..harvest.known import Known
from ..search.limit_state import EvaluatedPoints, LimitState
from .doubt import Doubt, assess, inflation_of, most_telling, pilot_run, spread_out, well_apart
from .emulator import Surrogate, distinct_rows, learn_from_many

SPARE_ROWS = 8  # beyond one per input, for a surrogate to have any idea of its error
_GOOD_BORDER, _GOOD_INSIDE = 0.005, 0.01  # indices then err less than their own noise
_BORDER_PER_PRECISION = 0.6
_CONFIRMATIONS = 3  # batches in a row that must leave it so
_FIRST_INDEX = 4.8  # the first design reaches a Pf of 1e-6
_FIRST_ROWS, _FIRST_ROWS_PER_INPUT = 12, 4
_FIRST_PARTS = 3  # the first design takes at most one such part of the budget
_FAR = 3.0  # deviations: known points beyond it, if apart, count toward the first design
_APART = 0.7  # deviations; the last steps of FORM are nearer
_MOST_HINTS = 6
_BATCH, _MOST_BATCHES = 8, 30  # each batch costs a fit and a run on the surrogate
_EXPLORING_PARTS = 4  # one such part of a batch goes where nothing is known
_BEYOND, _BLIND_BEYOND = 0.7, 3.0  # deviations past the index; the second if nothing fails yet
_RECENT = 24  # calls whose errors correct the surrogate's deviations
_SAME_OUTPUT = 0.01  # of the outputs' spread, as a solver may have noise


class Learner:
    def __init__(self, model: BudgetedModel, known: Known) -> None:
        self._model, self.limit_state = model, LimitState(model)
        dimension, space = self.limit_state.dimension, self.limit_state.space
        if len(known.x) + model.remaining < dimension + SPARE_ROWS:
            raise ValueError(
                f"A surrogate of {dimension} inputs needs at least {dimension + SPARE_ROWS} "
                "evaluations: raise the budget with setMaximumCallsNumber."
            )
        known, like = self._checked(known), None
        self._x, self._values = known.x, known.values
        if len(known.x) >= dimension + SPARE_ROWS:
            like, rows = learn_from_many(model.problem, known.x, known.values, model.rng)
            self._x, self._values = known.x[rows], known.values[rows]
        self._u = space.to_gaussian(self._x, model.rng) if len(self._x) else self._x
        self._errors = self._deviations = np.empty((0, model.problem.width))
        self.doubts: list[Doubt] = []
        self._first_design(known)
        self._refit(like)

    def _checked(self, known: Known) -> Known:
        """Call again where the values may be another model's, or one that was since repaired."""
        model, broken = self._model, nan_rows(known.values)
        finite = np.flatnonzero(finite_rows(known.values))
        if known.is_foreign and len(finite) and model.remaining > SPARE_ROWS:
            rows, spread = finite[[0, -1]], known.values[finite].std(axis=0)
            if not (
                np.abs(model.evaluate(known.x[rows]) - known.values[rows]) <= _SAME_OUTPUT * spread
            ).all():
                raise ValueError(
                    "The event's model does not give the outputs of the starting run. Pass a run "
                    "of this very event."
                )
        if model.settings.policy != "Error" or not broken.any():
            return known
        x = known.x[broken][: max(min(_BATCH, model.remaining), 1)]
        return known.select(~broken).with_rows(x, model.evaluate(x))

    def _first_design(self, known: Known) -> None:
        model, limit_state = self._model, self.limit_state
        far = len(well_apart(self._u[np.abs(self._u).max(axis=1, initial=0) > _FAR], _APART))
        size = min(
            _FIRST_ROWS + _FIRST_ROWS_PER_INPUT * limit_state.dimension - far,
            max(model.remaining // _FIRST_PARTS, limit_state.dimension + SPARE_ROWS - len(self._x)),
        )
        if size <= 0:
            return
        size, hints = model.whole_blocks(size, model.remaining // 2), self._u[:0]
        if len(known.hints):
            hints = well_apart(limit_state.space.to_gaussian(known.hints, model.rng), _FAR)
            hints = hints[: min(_MOST_HINTS, size // 2)]
        others = spread_out(
            limit_state, np.vstack([self._u, hints]), size - len(hints), _FIRST_INDEX
        )
        self._evaluate(np.vstack([hints, others]))

    def _evaluate(self, u: Array) -> tuple[Array, Array]:
        return self._add(self.limit_state.evaluate(u))

    def absorb(self, points: EvaluatedPoints) -> None:
        """Learn from calls that were made for another purpose."""
        self._add(points)
        self._refit(self.surrogate)

    def _add(self, points: EvaluatedPoints) -> tuple[Array, Array]:
        self._u, self._x = np.vstack([self._u, points.u]), np.vstack([self._x, points.x])
        self._values = np.vstack([self._values, points.values])
        return points.x, points.values

    def _refit(self, like: Surrogate | None) -> None:
        rows = distinct_rows(self._x)
        self.surrogate = Surrogate(self._model.problem, self._x[rows], self._values[rows], like)
        self.pilot = pilot_run(self._model, self.surrogate)
        self.inflation = inflation_of(self._errors[-_RECENT:], self._deviations[-_RECENT:])
        self.doubt: Doubt = assess(self.limit_state, self.surrogate, self.pilot, self.inflation)
        self.doubts.append(self.doubt)
        self.limit_state.trace(self.pilot.probability or 0.0 if self.pilot else 0.0)

    @property
    def _is_good(self) -> bool:
        # The error of Pf is half of the border's doubt, and as much again from the variants.
        border = self._model.settings.precision * _BORDER_PER_PRECISION or _GOOD_BORDER
        return self.doubt.border < border and self.doubt.inside < max(_GOOD_INSIDE, border)

    def learn(self, gives_up: Callable[[Learner], str]) -> str:
        """Enrich until the surrogate is good enough; returns what stopped that, if anything."""
        model, streak = self._model, 0
        while streak < _CONFIRMATIONS:
            if cause := gives_up(self) if model.remaining else "the budget ran out":
                return cause
            usual = max(
                _BATCH, min(model.settings.budget // _MOST_BATCHES, model.calls // _FIRST_PARTS)
            )
            size = min(model.settings.block_size or usual, model.remaining)
            # The others go where nothing is known: they may find a mode that no doubt points to.
            wanted = size - size // (2 if self._is_good else _EXPLORING_PARTS)
            u = most_telling(self.limit_state, self.surrogate, self.doubt, wanted)
            beyond = _BEYOND if self.pilot else _BLIND_BEYOND * model.calls / model.settings.budget
            others = spread_out(
                self.limit_state, np.vstack([self._u, u]), size - len(u), self.doubt.index + beyond
            )
            try:
                x, values = self._evaluate(np.vstack([u, others]))
            except Stopped as stop:
                return str(stop)
            with np.errstate(invalid="ignore"):  # infinite outputs
                errors = np.abs(values - self.surrogate.mean(x))[: len(u)]
            self._errors = np.vstack([self._errors, np.nan_to_num(errors, posinf=0)])
            self._deviations = np.vstack([self._deviations, self.surrogate.deviation(x[: len(u)])])
            self._refit(self.surrogate)
            streak = streak + 1 if self._is_good else 0
        return ""
