"""The value of a design that gives a target reliability index.

A surrogate shows the way. Calls at the value that it gives then correct it, until a whole study at
that value confirms the target.
"""

import contextlib
import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import special

from ..core.arrays import Array, on_one_thread
from ..core.distributions.goodness import own_draws
from ..core.messages import FailureNotFoundError, UndefinedResultError, in_full
from ..core.problem.event import Problem
from ..core.samples.contents import Contents
from ..core.samples.evidence import Evidence
from ..model.budget import BudgetedModel
from ..model.recheck import rechecked, retried
from ..sampling.limit_state import LimitState
from ..sampling.strategy import sample_failure
from ..surrogate import designs
from ..surrogate.assessment import assess
from ..surrogate.batches import propose
from ..surrogate.failure_region import SEARCH_CALLS, known_failures
from ..surrogate.fitting import fit
from ..surrogate.kriging.metamodel import Surrogate
from ..surrogate.residuals import FreeModel, NoisySurrogate
from .conclusion import Unanswered
from .learning import with_calls
from .reassessment import modified_problem, transfer_evidence
from .run import run_study, without_calls

_GRID = 5  # The surrogate's beta is first read at so many values.
_REFINEMENTS = 5  # So many more close in on a crossing, or on the best value.
_LARGEST_BETA = 9.0  # It stands for a surrogate that is not seen to fail.
_NEAR_BETA = 0.1  # Within this gap of beta, the evaluations of one value serve for the other.
_REACHED = 0.004  # No design needs a smaller gap of beta.
_MAX_TURNS = 6  # So many small batches at most lead to the place of a study.
_MAX_STUDIES = 4


@dataclass(frozen=True)
class Goal:
    """A target beta, and a `change` that gives a distribution or a threshold between two bounds."""

    problem: Problem
    change: Callable[[float], Any]
    lower: float
    upper: float
    target: float

    def at(self, value: float) -> Problem:
        found = self.change(float(value))
        is_threshold = isinstance(found, numbers.Real)
        problem = modified_problem(self.problem, *((None, found) if is_threshold else (found,)))
        if problem.tolerance is None:
            return problem
        tolerance = np.where(problem.tolerance, problem.tolerance, self._constant_tolerance)
        return replace(problem, tolerance=tolerance)

    @cached_property
    def _constant_tolerance(self) -> Array:
        """The tolerance of an input that was constant, and so has no scale but the design's."""
        ends = [own_draws(self.change(float(end)), 9) for end in (self.lower, self.upper)]
        return np.abs(np.median(ends[0], axis=0) - np.median(ends[1], axis=0)) / 30

    def first_value(self) -> float:
        """Return the value whose problem is most like the source's."""

        def place(problem: Problem) -> Array:
            quartiles = np.quantile(own_draws(problem.distribution, 200), [0.25, 0.75], axis=0)
            return np.r_[quartiles.ravel(), getattr(problem.criterion, "threshold", 0.0)]

        values = np.linspace(self.lower, self.upper, 2 * _GRID + 1)
        gaps = np.array([place(self.at(value)) for value in values]) - place(self.problem)
        gaps = gaps[:, np.ptp(gaps, axis=0) > 0]
        return float(values[np.square(gaps / np.ptp(gaps, axis=0)).sum(axis=1).argmin()])


class Curve:
    """The reliability index of a surrogate against the value, read only where it is needed."""

    def __init__(self, goal: Goal, evidence: Evidence, surrogate: Surrogate, seed: int) -> None:
        self._goal, self._evidence, self._seed = goal, evidence, seed
        self._noisy = NoisySurrogate(surrogate, surrogate.noise)
        self.known: dict[float, float] = {}
        self.offset = 0.0  # A whole study has found beta higher by this much.

    @on_one_thread
    def __call__(self, value: float) -> float:
        if value not in self.known:
            policy = replace(self._evidence.policy, problem=self._goal.at(value))
            # The same seed at each value keeps the curve smooth.
            free = FreeModel(policy, self._noisy, SEARCH_CALLS, np.random.default_rng(self._seed))
            self.known[value] = _LARGEST_BETA
            with contextlib.suppress(FailureNotFoundError):
                starts = known_failures(self._noisy.surrogate, policy)
                found = sample_failure(LimitState(free), None, starts)
                self.known[value] = -special.ndtri(found.probability)
        return float(np.clip(self.known[value] + self.offset, -_LARGEST_BETA, _LARGEST_BETA))

    def solved(self, start: float) -> tuple[float, bool]:
        """Return the crossing of the target that is nearest to `start`, or else the best value."""
        goal = self._goal
        values = sorted({start, *np.linspace(goal.lower, goal.upper, _GRID).tolist()})
        for _ in range(_REFINEMENTS + 1):
            gaps = np.array([self(value) for value in values]) - goal.target
            crossings = np.flatnonzero(gaps[:-1] * gaps[1:] <= 0)
            if len(crossings):
                shares = gaps[crossings] / (gaps[crossings] - gaps[crossings + 1] + 1e-300)
                places = np.array(values)[crossings] + shares * np.diff(values)[crossings]
                best = float(places[np.abs(places - start).argmin()])
                if abs(self(best) - goal.target) < _NEAR_BETA / 5:
                    break
                values = sorted({*values, best})
            else:
                # Within the noise of the readings, a bound is as good as a value beside it.
                at_bound = np.isin(values, (goal.lower, goal.upper))
                k = int(np.argmin(np.abs(gaps) - _NEAR_BETA / 5 * at_bound))
                best, beside = values[k], values[max(k - 1, 0) : k + 2]
                values = sorted({*values, *((best + each) / 2 for each in beside)})
        return best, bool(len(crossings))

    def slope(self, value: float) -> float:
        """Return the slope, over a step that moves beta far more than the noise of its reading."""
        goal, step = self._goal, (self._goal.upper - self._goal.lower) / 100
        for _ in range(_REFINEMENTS):
            low, high = max(value - step, goal.lower), min(value + step, goal.upper)
            rise, step = self(high) - self(low), 2 * step
            if abs(rise) > 2 * _NEAR_BETA:
                break
        return rise / (high - low)


def _is_visited(goal: Goal, evidence: Evidence, value: float) -> bool:
    """Tell whether enough evaluations lie under the distribution of this value to show its beta."""
    u = designs.in_gaussian_space(
        transfer_evidence(evidence, goal.at(value)), 0, np.random.default_rng(0)
    )
    return np.sum(np.abs(u).max(axis=1, initial=0) < designs.FIRST_BETA + 1) >= designs.SPARE_POINTS


@dataclass(frozen=True)
class Place:
    """Where the next evaluations should go, and the surrogate that says so."""

    value: float
    meets_target: bool
    evidence: Evidence  # It is under the problem of this value.
    surrogate: Surrogate
    curve: Curve


def next_place(goal: Goal, evidence: Evidence, start: float, rng: np.random.Generator) -> Place:
    """Return the value that the evaluations so far point to."""
    surrogate = fit(transfer_evidence(evidence, goal.at(start)), rng)
    curve = Curve(goal, evidence, surrogate, int(rng.integers(2**62)))
    value, meets_target = curve.solved(start)
    if not meets_target:  # The surrogate may be wrong where no call has gone.
        unseen = (v for v in (value, goal.lower, goal.upper) if not _is_visited(goal, evidence, v))
        value = next(unseen, value)
    return Place(value, meets_target, transfer_evidence(evidence, goal.at(value)), surrogate, curve)


def is_dead_end(goal: Goal, place: Place) -> bool:
    """Tell whether no value meets the target, though calls have gone to the likeliest ones."""
    return not place.meets_target and _is_visited(goal, place.evidence, place.value)


def out_of_reach(goal: Goal, value: float, beta: float) -> UndefinedResultError:
    """Return the refusal, with the best that the bounds allow."""
    return UndefinedResultError(
        f"No value from {goal.lower:g} to {goal.upper:g} gives a reliability index of "
        f"{goal.target:g}. The nearest is about {beta:.2f}, at {in_full(value, 4)}. Widen the "
        "bounds, or change something else."
    )


def _approached(model: BudgetedModel, goal: Goal, evidence: Evidence, value: float) -> Place:
    """Call the model in small batches, each at the value that those before it point to."""
    rng, least = model.rng, model.remaining // 2
    size = model.whole_blocks(designs.SPARE_POINTS + 2, 4 * designs.SPARE_POINTS)
    for turn in range(_MAX_TURNS + 1):
        place = next_place(goal, evidence, value, rng)
        is_still = abs(place.curve(place.value) - place.curve(value)) < _NEAR_BETA
        is_settled = is_still and _is_visited(goal, evidence, place.value)
        if is_settled or turn == _MAX_TURNS or model.remaining - size < least:
            break
        value, evidence = place.value, place.evidence
        assessment = assess(place.surrogate, evidence, rng)
        batch = propose(place.surrogate, assessment, evidence, size, rng)
        evidence = with_calls(model, evidence, np.vstack(batch))
    return place


@dataclass(frozen=True)
class Design:
    """The value, the failures at it, and the curve around it."""

    value: float
    contents: Contents
    slope: float
    curve: Curve

    def bounds(self, goal: Goal, level: float) -> tuple[float, float]:
        """Return the values at which the ends of Pf's interval would meet the target."""
        ends = self.contents.draws.probability_bounds(level)
        betas = -special.ndtri(np.minimum(ends, 1 - 1e-16))
        values = self.value + (goal.target - betas) / (self.slope or 1e-300)
        low, high = np.clip(
            [min(*values, self.value), max(*values, self.value)], goal.lower, goal.upper
        )
        return float(low), float(high)


def _polished(goal: Goal, found: Design) -> Design:
    """Take Newton's steps toward the target, for as long as the evaluations answer with no call."""
    for _ in range(2):
        contents, gap = found.contents, goal.target - found.contents.draws.reliability_index()
        value = found.value + gap / (found.slope or 1e-300)
        if abs(gap) < _REACHED or not goal.lower <= value <= goal.upper or not contents.evidence:
            break
        try:
            moved = without_calls(contents.evidence, goal.at(value), contents)
        except Unanswered:
            break
        if abs(goal.target - moved.draws.reliability_index()) < abs(gap):
            found = replace(found, value=value, contents=moved)
    return found


def find_design(model: BudgetedModel, goal: Goal, evidence: Evidence) -> Design:
    """Return the design, or refuse it if the bounds or the calls do not reach the target."""
    evidence, value = retried(model, rechecked(model, evidence)), goal.first_value()
    for study in range(_MAX_STUDIES):
        place = _approached(model, goal, evidence, value)
        value, curve = place.value, place.curve
        if is_dead_end(goal, place) and abs(curve(value) - goal.target) > 5 * _NEAR_BETA:
            raise out_of_reach(goal, value, curve(value))
        # A third is kept for another study, in case this one moves the value far.
        with model.limited_to(model.remaining - model.remaining // 3 * (study < 2)):
            contents = run_study(model, place.evidence, place.evidence.problem).contents
        beta, evidence = contents.draws.reliability_index(), contents.evidence or evidence
        if contents.stand_in is not None:
            curve = Curve(goal, evidence, cast(NoisySurrogate, contents.stand_in).surrogate, study)
        curve.offset = beta - curve(value)
        found = Design(value, contents, curve.slope(value), curve)
        if abs(beta - goal.target) < _NEAR_BETA or not model.remaining:
            found = _polished(goal, found)
        draws = found.contents.draws
        gap = abs(draws.reliability_index() - goal.target)
        if gap < max(2 * _REACHED, draws.errors.two_sided / (abs(goal.target) + 1)):
            return found
        best, meets_target = curve.solved(value)
        if not meets_target and abs(curve(best) - beta) < _NEAR_BETA:
            raise out_of_reach(goal, best, curve(best))
        value = best
    raise Unanswered("unsettled", draws.record, in_full(found.value, 4))
