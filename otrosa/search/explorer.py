"""Evaluated points in Gaussian space, and the Markov moves that keep a law invariant."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._arrays import Array
from .._warnings import Caveat, ConvergenceWarning
from ..calls.budget import BudgetedModel, Stopped
from ..problem.tilt import evaluate_weights
from ..problem.weighted import WeightedDraws

_ACCEPTANCE = 0.35  # near the best rate for Crank-Nicolson moves; flat from 0.3 to 0.5
_FIRST_STEP = 0.6  # it adapts within a few sweeps
_STEP_RANGE = (1e-4, 3)  # above 1, so that axes of small spread can take a full step
_LEAST_SPREAD = 0.05  # steps follow each axis' spread: all_of_10 needs that
_FEW_INPUTS = 10  # with more, an axis' spread is mostly noise
_RENEWED_SHARE = 0.35  # of the inputs, every other sweep: any_of_50 needs that
_FUTILE = 0.05  # a rate of acceptance under which renewing stops: thin_shell needs that
_RENEWALS_JUDGED = 60  # a few chains may all refuse by chance: any_of_60 needs the patience
_RECENT_PER_INPUT = 40  # points kept to fit planes; more only cost time


@dataclass(frozen=True)
class EvaluatedPoints:
    u: Array
    x: Array
    values: Array  # the table of outputs
    score: Array  # grows toward failure
    log_target: Array  # log of the failure indicator, or of w(Y)

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, rows: Any) -> EvaluatedPoints:
        return EvaluatedPoints(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def failed(self) -> Array:
        return self.log_target > -np.inf

    def beyond(self, level: float) -> Array:
        return (self.score > level) | self.failed

    def replaced(self, mask: Array, others: EvaluatedPoints) -> EvaluatedPoints:
        return stack([self, others])[np.arange(len(self)) + len(self) * mask]


def stack(parts: Sequence[EvaluatedPoints]) -> EvaluatedPoints:
    names = [field.name for field in fields(EvaluatedPoints)]
    return EvaluatedPoints(
        *(np.concatenate([getattr(part, name) for part in parts]) for name in names)
    )


def log_indicator(mask: Array) -> Array:
    return np.where(mask, 0.0, -np.inf)


class Explorer:
    """A model seen from Gaussian space. With a weight function, that replaces the event."""

    def __init__(self, model: BudgetedModel, weight_function: Any = None) -> None:
        self.model, self.problem, self.rng = model, model.problem, model.rng
        self.space = model.problem.space
        self.dimension = self.space.dimension
        self.restart_moves()
        self.caveats: list[Caveat] = []
        self.recent = np.empty((0, self.dimension)), np.empty(0)  # points and their margins
        self._weight_function = weight_function
        self._first_values: Array | None = None

    def restart_moves(self) -> None:
        """Forget what the chains have learnt, which suits their narrowest level alone."""
        self.step = _FIRST_STEP
        self._may_renew = self.dimension > _FEW_INPUTS
        self._renewals: list[bool] = []

    def _judge_renewals(self, accepted: Array) -> None:
        self._renewals.extend(accepted)
        if len(self._renewals) >= _RENEWALS_JUDGED:
            self._may_renew = bool(np.mean(self._renewals) > _FUTILE)
            self._renewals = []

    def evaluate(self, u: Array, x: Array | None = None) -> EvaluatedPoints:
        x = self.space.to_physical(u) if x is None else x
        values = self.model.evaluate(x)
        failed, valid = self.model.policy.failed(values), ~self.model.policy.decides(values)
        score = np.where(failed, np.inf, -np.inf)
        if self._weight_function is not None:
            score[~valid] = -np.inf
            with np.errstate(divide="ignore"):
                outputs = values[valid, self.problem.output_column]
                score[valid] = np.log(evaluate_weights(self._weight_function, outputs))
            return EvaluatedPoints(u, x, values, score, score)
        if valid.any() and self.problem.criterion is not None:
            if self._first_values is None:
                self._first_values = values[valid]
            # The parts of a system may be in different units: their first spread evens them out.
            nominal = None if self.problem.comparison else self._first_values
            score[valid] = self.problem.criterion.margin(values[valid], nominal)
        kept = _RECENT_PER_INPUT * self.dimension
        self.recent = (
            np.vstack([self.recent[0], u[-kept:]])[-kept:],
            np.r_[self.recent[1], score][-kept:],
        )
        return EvaluatedPoints(u, x, values, score, log_indicator(failed))

    def draw_nominal(self, size: int) -> EvaluatedPoints:
        return self.evaluate(self.rng.standard_normal((size, self.dimension)))

    def shake(self, u: Array, step: Array | float) -> Array:
        """A Crank-Nicolson proposal, which leaves the standard normal law invariant."""
        return np.sqrt(1 - np.square(step)) * u + step * self.rng.standard_normal(u.shape)

    def run_chains(
        self, points: EvaluatedPoints, log_target: Callable[[EvaluatedPoints], Array], sweeps: int
    ) -> EvaluatedPoints:
        """Every state of one chain per point, sweep after sweep; the step adapts between sweeps."""
        spread = (
            np.clip(points.u.std(axis=0), _LEAST_SPREAD, 1)
            if self.dimension <= _FEW_INPUTS
            else 1.0
        )
        states = []
        for sweep in range(sweeps):
            # With many inputs, renewing a few at a time also frees those that failure ignores.
            renews = self._may_renew and sweep % 2 == 1
            step = (
                self.rng.random(points.u.shape) < _RENEWED_SHARE if renews else self.step * spread
            )
            proposals = self.evaluate(self.shake(points.u, np.minimum(step, 1.0)))
            slack = self.rng.exponential(size=len(points))
            accepted = log_target(proposals) + slack > log_target(points)
            points = points.replaced(accepted, proposals)
            if renews:
                self._judge_renewals(accepted)
            else:
                self.step = float(
                    np.clip(self.step * np.exp(accepted.mean() - _ACCEPTANCE), *_STEP_RANGE)
                )
            states.append(points)
        return stack(states)

    def end_early(self, stop: Stopped) -> None:
        self.model.was_stopped = True
        text = f"The result rests on fewer calls than planned: {stop}."
        self.caveats.append((ConvergenceWarning, text))

    def note(self, probability: float) -> None:
        self.model.trace.append((self.model.calls, probability))

    def to_draws(
        self, points: EvaluatedPoints, weights: Array | None = None, **more: Any
    ) -> WeightedDraws:
        weights = np.ones(len(points)) if weights is None else weights
        outputs = self.model.policy.outputs(points.values)
        return WeightedDraws(
            points.x, outputs, weights, output_name=self.problem.output_name, **more
        )
