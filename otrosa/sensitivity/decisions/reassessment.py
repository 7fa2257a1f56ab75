"""The same model under another distribution or threshold, from the evaluations so far."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from ...core import compat
from ...core.arguments import as_column_index, as_real
from ...core.arrays import ONE_STD_LEVELS
from ...core.distributions.goodness import own_draws
from ...core.distributions.marginals import (
    as_distribution,
    is_independent,
    marginals_of,
    off_support,
)
from ...core.messages import FailureNotFoundError, UndefinedResultError
from ...core.problem.criteria import Comparison
from ...core.problem.event import Problem
from ...core.problem.policy import Policy
from ...core.samples.contents import Contents
from ...core.samples.evidence import Evidence
from ...core.samples.weighted import ErrorBudget
from ...model.budget import BudgetedModel, Settings, Stopped
from ...surrogate.designs import fewest_points
from ...surrogate.study import run_study
from .jackknife import measured
from .reweighting import Reweighting, check_same_inputs, is_wider

_NEAR_STDS = 1.5  # An evaluation within so many first standard deviations of a value is near it.
_SHARP = 2000  # Reweighted failures that are worth so many need no surrogate.
_FAR_SHARE = 0.02  # A surrogate may extrapolate far for so much of Pf at most.
_MIN_FAILURES = 100  # So many must pass a stricter threshold, to stand for its failures.


def _with_fixed(dist: ot.Distribution, fixed: Any, names: tuple[str, ...]) -> ot.Distribution:
    """Return the distribution with these inputs constant, and the others as they were."""
    if not isinstance(fixed, Mapping):
        raise TypeError(f"fixed must be such as {{'load': 500.0}}, got {fixed!r}.")
    marginals = marginals_of(dist)
    for key, value in fixed.items():
        marginals[as_column_index(key, names)] = ot.Dirac([as_real(value, f"The value of {key}")])
    return compat.joint_distribution(marginals, None if is_independent(dist) else dist.getCopula())


def changed(
    problem: Problem, distribution: Any = None, threshold: Any = None, fixed: Any = None
) -> Problem:
    """Return the problem of the same model under that distribution and threshold."""
    if threshold is not None:
        if not isinstance(problem.criterion, Comparison):
            raise ValueError(
                "A system or domain event has no one threshold to change. Change a distribution."
            )
        rule = replace(problem.criterion, threshold=as_real(threshold, "threshold"))
        problem = replace(problem, criterion=rule, event=None)
    if distribution is None and not fixed:
        return problem
    dist = problem.distribution if distribution is None else as_distribution(distribution)
    check_same_inputs(dist, problem.names)
    dist = _with_fixed(dist, fixed, problem.names) if fixed else dist
    dist.setDescription(list(problem.names))
    tolerance = problem.tolerance
    if tolerance is None:
        low, high = np.quantile(own_draws(problem.distribution), ONE_STD_LEVELS, axis=0)
        tolerance = _NEAR_STDS * (high - low) / 2
    return replace(problem, distribution=dist, event=None, tolerance=tolerance)


def carried(evidence: Evidence, problem: Problem) -> Evidence:
    """Return the evaluations under another problem, for which they stand for no probability."""
    policy: Policy = replace(evidence.policy, problem=problem)
    weights, starts = np.zeros(len(evidence.x)), evidence.x[:0]
    return replace(evidence, policy=policy, weights=weights, starting_points=starts, draws=None)


def _stricter(contents: Contents, problem: Problem) -> Contents | None:
    """Return the failures that also pass a stricter threshold, if they are enough."""
    old, rule = contents.draws.threshold, problem.comparison
    has_outputs = contents.draws.outputs is not None
    if old is None or rule is None or not has_outputs or rule.sign * (rule.threshold - old) < 0:
        return None

    def passes(each: Contents) -> Any:
        return rule.failed(np.tile(each.positive.require_outputs("Failures"), (problem.width, 1)).T)

    if np.sum(passes(contents)) < _MIN_FAILURES:
        return None
    (share,) = measured(contents, lambda each: passes(each)[:, None].astype(float))
    main, *variants = (
        replace(each.positive.select(passes(each)), threshold=rule.threshold).rescaled(share.value)
        for each in (contents, *contents.variants)
    )
    # A mode that the sample may lack is now a larger part of Pf.
    errors = replace(main.errors, missing_modes=main.errors.missing_modes / share.value)
    errors = errors.plus(ErrorBudget(share.std / share.value))
    kept = tuple(each for each in variants if len(each.inputs) >= _MIN_FAILURES)
    return contents.with_draws(replace(main, errors=errors, variants=kept))


def _reweighted(contents: Contents | None, before: Problem, problem: Problem) -> Contents | None:
    """Return the failures of the new problem as a part of the old ones, if these can tell."""
    if contents is not None and problem.distribution is not before.distribution:
        try:
            contents = Reweighting(contents).sample(problem.distribution)
        except ValueError:
            return None
    if contents is not None and problem.criterion is not before.criterion:
        return _stricter(contents, problem)
    return contents


def _unvisited(evidence: Evidence, problem: Problem, probability: float) -> list[str]:
    """Return the inputs that now have mass that matters to Pf where no evaluation lies."""
    dists = zip(*(marginals_of(each.distribution) for each in (evidence.problem, problem)))
    names = []
    for name, x, (old, new) in zip(problem.names, evidence.x.T, dists):
        low, high = x.min() - np.ptp(x) / 4, x.max() + np.ptp(x) / 4
        beyond = new.computeCDF(low) + new.computeComplementaryCDF(high)
        is_far = low < high and beyond > _FAR_SHARE * probability
        if is_far or (not off_support(old, x, None).any() and is_wider(old, new, probability)):
            names.append(name)
    return names


def studied(model: BudgetedModel, evidence: Evidence) -> Contents:
    """Return the failures of the evidence's problem, or refuse if they are not established."""
    calls, cause = model.calls, "they are too few for a surrogate"
    if len(evidence.x) + model.remaining >= fewest_points(evidence.x.shape[1]):
        try:
            with model.under(replace(model.policy, problem=evidence.problem)):
                outcome = run_study(model, evidence)
        except (Stopped, FailureNotFoundError):
            cause = "no failure was found"
        else:
            draws, has_calls = outcome.contents.draws, model.calls > calls
            # New calls have looked for other modes. Old ones must have done so by chance.
            if draws.relative_error < 1 if has_calls else outcome.is_established:
                return outcome.contents
            cause = "they do not reach its failures from all sides, or its surrogate is poor"
    raise UndefinedResultError(
        f"The {len(evidence.x) + model.calls - calls:,} evaluations cannot answer for that "
        f"distribution and threshold: {cause}. {model.settings.more_calls}"
    )


def without_calls(
    evidence: Evidence, contents: Contents | None, problem: Problem, remedy: str
) -> Contents:
    """Return the failures of another problem, by reweighting or else on a surrogate."""
    near, moved = _reweighted(contents, evidence.problem, problem), carried(evidence, problem)
    if near is not None and contents is not None:
        near = replace(near, evidence=moved, stand_in=contents.stand_in)
        if near.sample.effective_size >= min(_SHARP, contents.sample.effective_size / 2):
            return near
    try:
        settings = Settings.of(0, evidence.policy, more_calls=remedy)
        found = studied(BudgetedModel(problem, settings, 0), moved)
        if names := _unvisited(evidence, problem, found.draws.probability or 0.0):
            raise UndefinedResultError(
                f"The new distribution of {names[0]} has values that no evaluation came near. "
                f"{remedy}"
            )
        return found
    except UndefinedResultError:
        if near is None:
            raise
        return near
