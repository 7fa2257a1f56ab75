"""The same model under another law or threshold, from the evaluations so far and a few more."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from .. import _compat
from .._arguments import as_column_index, as_count, as_real
from .._arrays import to_sample
from .._messages import FailureNotFoundError, UndefinedResultError, warn
from .._progress import waiting
from ..calls.budget import BudgetedModel, Settings, Stopped
from ..calls.recheck import rechecked, retried
from ..calls.runner import draw_seed
from ..conditional.contents import Contents
from ..conditional.sample import ConditionalSample, contents_of, sample_of
from ..harvest.evidence import Evidence
from ..law.blocks import is_independent
from ..law.goodness import own_draws
from ..law.marginals import as_distribution, marginals_of, off_support
from ..problem.criteria import Comparison
from ..problem.error_budget import ErrorBudget
from ..problem.event import Problem
from ..problem.policy import Policy
from ..samplers.refinement import MORE_CALLS
from ..samplers.start import evidence_of, is_ours
from ..surrogate.designs import fewest_points
from ..surrogate.study import run_study
from .jackknife import measured
from .reweighting import Reweighting, check_same_inputs, is_wider

_NEAR = 1.5  # An earlier evaluation within so many of the first law's stds of a value is near it.
_SHARP = 2000  # Reweighted failures that are worth so many need no surrogate.
_FAR_SHARE = 0.02  # A surrogate may extrapolate far for so much of Pf at most.
_FEWEST_FAILURES = 100  # So many must pass a stricter threshold, to stand for its failures.


def start_of(source: Any) -> tuple[Evidence, Contents | None]:
    """Return the evaluations of a finished run, and the failures that they gave, if any."""
    if isinstance(source, Evidence):
        return source, None
    if not is_ours(source):
        evidence = evidence_of(source)
        if evidence.draws is None:
            return evidence, None
        draws = replace(evidence.draws, check_calls=0)
        return evidence, Contents.of(draws, evidence.problem, evidence=evidence)
    contents = contents_of(source)
    if contents.evidence is None or contents.evidence.problem.criterion is None:
        raise ValueError(
            "This sample does not hold its evaluations and their rule of failure. Pass the run, "
            "the sampler or the result of refine; for a table, give the inputs' distribution."
        )
    return contents.evidence, contents


def _with_fixed(law: ot.Distribution, fixed: Any, names: tuple[str, ...]) -> ot.Distribution:
    """Return the law with these inputs constant. The others keep their joint law."""
    if not isinstance(fixed, Mapping):
        raise TypeError(f"fixed must be such as {{'load': 500.0}}, got {fixed!r}.")
    marginals = marginals_of(law)
    for key, value in fixed.items():
        marginals[as_column_index(key, names)] = ot.Dirac([as_real(value, f"The value of {key}")])
    return _compat.joint_distribution(marginals, None if is_independent(law) else law.getCopula())


def changed(
    problem: Problem, distribution: Any = None, threshold: Any = None, fixed: Any = None
) -> Problem:
    """Return the problem of the same model under that law and threshold."""
    if threshold is not None:
        if not isinstance(problem.criterion, Comparison):
            raise ValueError(
                "A system or domain event has no one threshold to change. Change a law."
            )
        rule = replace(problem.criterion, threshold=as_real(threshold, "threshold"))
        problem = replace(problem, criterion=rule, event=None)
    if distribution is None and not fixed:
        return problem
    law = problem.distribution if distribution is None else as_distribution(distribution)
    check_same_inputs(law, problem.names)
    law = _with_fixed(law, fixed, problem.names) if fixed else law
    law.setDescription(list(problem.names))
    tolerance = problem.tolerance
    if tolerance is None:
        low, high = np.quantile(own_draws(problem.distribution), [0.16, 0.84], axis=0)
        tolerance = _NEAR * (high - low) / 2
    return replace(problem, distribution=law, event=None, tolerance=tolerance)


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

    if np.sum(passes(contents)) < _FEWEST_FAILURES:
        return None
    (share,) = measured(contents, lambda each: passes(each)[:, None].astype(float))
    main, *variants = (
        replace(each.positive.select(passes(each)), threshold=rule.threshold).rescaled(share.value)
        for each in (contents, *contents.variants)
    )
    # A mode that the sample may lack is now a larger part of Pf.
    errors = replace(main.errors, missing_modes=main.errors.missing_modes / share.value)
    errors = errors.plus(ErrorBudget(share.deviation / share.value))
    kept = tuple(each for each in variants if len(each.inputs) >= _FEWEST_FAILURES)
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
    """Return the inputs whose new law has mass that matters to Pf, where no evaluation lies."""
    laws = zip(*(marginals_of(each.distribution) for each in (evidence.problem, problem)))
    names = []
    for name, x, (old, new) in zip(problem.names, evidence.x.T, laws):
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
        f"The {len(evidence.x) + model.calls - calls:,} evaluations cannot answer for that law and "
        f"threshold: {cause}. {model.settings.more_calls}"
    )


def without_calls(
    evidence: Evidence, contents: Contents | None, problem: Problem, remedy: str
) -> Contents:
    """Return the failures of another problem, by reweighting or else on a surrogate."""
    near, moved = _reweighted(contents, evidence.problem, problem), carried(evidence, problem)
    if near is not None and contents is not None:
        near = replace(near, evidence=moved, stand_in=contents.stand_in)
        if near.rows.effective_size >= min(_SHARP, contents.rows.effective_size / 2):
            return near
    try:
        settings = Settings.of(0, evidence.policy, more_calls=remedy)
        found = studied(BudgetedModel(problem, settings, 0), moved)
        if names := _unvisited(evidence, problem, found.draws.probability or 0.0):
            raise UndefinedResultError(
                f"The new law of {names[0]} has values that no evaluation came near. {remedy}"
            )
        return found
    except UndefinedResultError:
        if near is None:
            raise
        return near


def reassess(
    source: Any,
    distribution: ot.Distribution | None = None,
    threshold: float | None = None,
    fixed: Mapping[Any, float] | None = None,
    maximumCallsNumber: int = 0,
) -> ConditionalSample:
    """Return the failures of the same model under another law or threshold.

    All the evaluations so far still hold, and are learnt from. New calls go where the new problem
    fails, and look for failure modes that only it has. With no call, there is an answer only where
    the evaluations reach.

    Parameters
    ----------
    source : object
        A finished run, an otrosa sampler, or a sample that :func:`refine` or this returned.
    distribution : ot.Distribution, optional
        The joint law of all the inputs, in the same order and units.
    threshold : float, optional
        For an event on one output.
    fixed : dict, optional
        Inputs to hold at these values, by name or position. The others keep their joint law: this
        is no conditioning.
    maximumCallsNumber : int, default 0
        The most new model calls. About 100 suit a smooth model of up to ten inputs.

    Returns
    -------
    ConditionalSample
        The failures and Pf, for any analysis. It keeps the old and the new evaluations.

    Raises
    ------
    UndefinedResultError
        If the evaluations and those calls cannot support an answer. Its attributes ``inputSample``
        and ``outputSample`` hold the new calls, for :meth:`SurrogateSampler.setInitialDesign`.

    Examples
    --------
    >>> import openturns as ot, otrosa
    >>> ot.RandomGenerator.SetSeed(0)
    >>> model = ot.SymbolicFunction(["a", "b"], ["0.8 * a + 0.6 * b"])
    >>> output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))
    >>> sampler = otrosa.SurrogateSampler(ot.ThresholdEvent(output, ot.Greater(), 3.0))
    >>> sampler.run()
    >>> sample = otrosa.reassess(sampler, threshold=5.0, maximumCallsNumber=60)
    >>> print(f"{sample.getGeneralisedReliabilityIndex():.1f}")
    5.0
    """
    budget, (evidence, contents) = (
        as_count(maximumCallsNumber, "maximumCallsNumber", 0),
        start_of(source),
    )
    problem, policy = changed(evidence.problem, distribution, threshold, fixed), evidence.policy
    if budget and not problem.has_model:
        raise ValueError("This source holds no model, so it can make no call. Allow none.")
    if not budget:
        remedy = MORE_CALLS if problem.has_model else "Make runs under that law, and add them."
        with waiting("reassess"):
            found, calls = without_calls(evidence, contents, problem, remedy), 0
    else:
        settings = Settings.of(budget, policy, more_calls=MORE_CALLS)
        model = BudgetedModel(problem, settings, draw_seed())
        try:
            with waiting("reassess"):
                evidence = retried(model, rechecked(model, evidence)[0])
                found = studied(model, carried(evidence, problem))
        except UndefinedResultError as error:
            x, y = map(to_sample, model.history())
            vars(error).update(inputSample=x, outputSample=y)
            raise
        calls = model.calls
    origin = f"An earlier study was reassessed, with {calls:,} new runs of the model."
    draws = replace(
        found.draws, origin=origin, checksums=(), check_calls=calls or found.draws.check_calls
    )
    warn(*draws.caveats)
    return sample_of(replace(found, draws=draws))
