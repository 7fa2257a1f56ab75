"""New answers from a study that the user already has: `refine` and `reassess`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from ...core.arguments import as_count
from ...core.arrays import Array, nan_rows, to_sample
from ...core.compat import exception_text
from ...core.messages import FailureNotFoundError, Remedy, UndefinedResultError, warn
from ...core.problem.event import NoModel, as_problem
from ...core.problem.policy import Policy
from ...core.progress import waiting
from ...core.samples.contents import Contents
from ...core.samples.evidence import Evidence
from ...model.budget import BudgetedModel, Settings, Stopped
from ...model.evaluator import Keep
from ...model.recheck import rechecked, retried
from ...readers.algorithms.dispatch import calls_of, read_run, with_history
from ...readers.algorithms.finished_run import MIN_ADVISED, refine_call
from ...sensitivity.decisions.reassessment import carried, changed, studied, without_calls
from ...surrogate.designs import fewest_points
from ...surrogate.study import probes_within, run_study
from ..runner import draw_seed
from ..sample import ConditionalSample, contents_of, failures_of, sample_of
from .base import Sampler
from .table import TableSampler

_MAX_DEFAULT_CALLS = 30000  # FailureSampler needs no more with no run to start from.
MORE_CALLS = "Raise maximumCallsNumber."
_FREE = "otrosa.refine(algo, 0) makes no call, but covers only the failure modes that the run met."
_IN_PLACE = "otrosa.SurrogateSampler(event) in place of refine, with setStartingSample(algorithm)"
_NO_OUTPUT = f"a system or domain event has no scalar output. Use {_IN_PLACE} and setOutputFunction"


def is_ours(source: Any) -> bool:
    """Tell whether it is a sample or a sampler of otrosa, and no run of OpenTURNS."""
    return isinstance(source, (ConditionalSample, Sampler, TableSampler))


def evidence_of(source: Any, event: Any = None) -> Evidence:
    """Return the source's evaluations, with its own policy and output function.

    They are checked against the event as far as can be without a call.
    """
    if not is_ours(source):
        evidence = with_history(read_run(source, event))
        if evidence.draws is None:
            return evidence
        sample = sample_of(Contents.of(evidence.draws, evidence.problem))
        return replace(evidence, draws=failures_of(sample, evidence.problem))
    own = contents_of(source).evidence
    if event is None and own is not None and own.problem.event is None and own.problem.has_model:
        return own  # A reassessed study has its model, though no event of OpenTURNS.
    if event is None and (own is None or own.problem.event is None):
        raise ValueError("New calls need the model: give the event as the event argument.")
    problem = as_problem(own.problem.event if own and event is None else event)
    failures = failures_of(source, problem).inputs
    if own is None:
        # Nothing shows that these are true failures, nor what their outputs stand for.
        return Evidence.empty(Policy(problem), starting_points=failures)
    if own.problem.output_function is not None:
        problem = problem.with_output(own.problem.output_function)
    if own.draws is None:  # The surrogate's failures show modes that few evaluations may.
        own = replace(own, starting_points=np.vstack([own.starting_points, failures[:100]]))
    return own.under(replace(own.policy, problem=problem))


def refine(
    algorithm: Any, maximumCallsNumber: int | None = None, event: Any = None
) -> ConditionalSample:
    """Return the failures of a finished run, sharpened, and checked for modes that it missed.

    A surrogate is learnt from the run. New calls, at points of inflated spread, look for other
    failure modes. If the surrogate foresees them and is good, it answers. Otherwise the other calls
    draw true failures, and the surer of the two answers. The table of an analysis says which, and
    how many calls were made.

    Parameters
    ----------
    algorithm : object
        Any reliability algorithm of OpenTURNS, or its result; an otrosa sampler; or a
        :class:`ConditionalSample`. Its evaluations, policy and output function are all kept.
    maximumCallsNumber : int, optional
        The most new model calls. The default is a quarter of those that the run made, and none for
        a table, a sample or a sampler of otrosa. With 0, the answer covers only the modes that the
        run met. FORM needs a number: 200 suit a smooth model of up to ten inputs.
    event : OpenTURNS event, optional
        The physical event, if `algorithm` does not hold it.

    Returns
    -------
    ConditionalSample
        The failures and Pf, for any analysis. It keeps all the evaluations.

    Raises
    ------
    ValueError
        If the run kept too little for an answer with these calls, or is not of this event.
    RuntimeError
        If the model raises an error, or gives NaN with no policy.
    FailureNotFoundError
        If the new calls find no failure.

    Notes
    -----
    For a checkpoint, a block size, callbacks or a policy for NaN, use ``setStartingSample`` on
    :class:`SurrogateSampler` or :class:`FailureSampler`. With no call, the result does not
    depend on ``ot.RandomGenerator``.

    Examples
    --------
    >>> import openturns as ot, otrosa
    >>> ot.RandomGenerator.SetSeed(0)
    >>> algo = ot.SubsetSampling(otrosa.usecases.Quadratic().event)
    >>> algo.setMaximumOuterSampling(2000)
    >>> algo.setKeepSample(True)
    >>> algo.run()
    >>> print(f"{otrosa.refine(algo).getProbability():.0e}")
    1e-04
    """
    is_default = maximumCallsNumber is None
    budget = 0 if is_default else as_count(maximumCallsNumber, "maximumCallsNumber", 0)
    if is_ours(algorithm) and not budget:
        contents = contents_of(algorithm)
        evidence = contents.evidence
        if evidence is None or not evidence.is_raw_run(contents.draws):
            return ConditionalSample.Harvest(algorithm)  # Nothing is left to learn from.
    else:
        evidence = evidence_of(algorithm, event)
    if is_default and not is_ours(algorithm):
        budget = min(calls_of(algorithm) // 4, _MAX_DEFAULT_CALLS)
        if evidence.draws is None and budget < MIN_ADVISED:
            budget = 0  # So few calls would be spent for a refusal.
    model = _model_for(evidence, budget)
    probes = probes_within(budget, is_frugal=is_default or evidence.draws is None)
    with waiting("refine"):
        refined = _refined(model, evidence, probes)
    if refined is None:
        message = (
            f"This {type(algorithm).__name__} kept too little for an answer with {budget} new "
            f"model calls. Allow some: {refine_call(evidence.problem, event is not None)}."
        )
        if evidence.refusal:
            message += f" Its points cannot be taken as they are: {evidence.refusal}"
        raise ValueError(message)
    origin = (
        f"The failures come from a {type(algorithm).__name__}, refined with {model.calls:,} new "
        "runs of the model."
    )
    draws = replace(refined.draws, origin=origin, check_calls=model.calls, checksums=())
    if is_ours(algorithm):
        earlier = contents_of(algorithm).draws
        draws = replace(draws, origin=f"{origin} {earlier.origin}", checksums=earlier.checksums)
    if draws.outputs is None:
        draws = replace(draws, no_output_reason=_NO_OUTPUT)
    warn(*draws.caveats)
    return sample_of(replace(refined, draws=draws))


class _CheckingModel(BudgetedModel):
    """The user may not expect calls, so an error of the model says how to do without them."""

    def _call(self, x: Array, keep: Keep) -> None:
        try:
            self._call_in_parts(x, keep)
        except Exception as error:
            raise RuntimeError(
                f"refine could not call the model to check its answer: {exception_text(error)}. "
                f"Repair the model. {_FREE}"
            ) from error


def _model_for(evidence: Evidence, budget: int) -> BudgetedModel:
    problem, policy = evidence.problem, evidence.policy
    if budget and isinstance(problem.output_function, NoModel):
        raise ValueError(
            "This sample is about an output function, which its file does not hold. Use "
            f"{_IN_PLACE} and setOutputFunction."
        )
    more_calls = MORE_CALLS if problem.has_model else Remedy.GIVE_LAW.value
    set_policy = f"setInvalidOutputPolicy, on {_IN_PLACE}. {_FREE[:-1]}"
    settings = Settings.of(budget, policy, more_calls=more_calls, set_policy=set_policy)
    return _CheckingModel(problem, settings, draw_seed() if budget else 0)


def _refined(model: BudgetedModel, evidence: Evidence, probes: int) -> Contents | None:
    """Return the answer, or None if none can be trusted and the calls cannot get one."""
    draws = evidence.draws
    plain = Contents.of(draws, evidence.problem, evidence=evidence) if draws else None
    if obstacle := _obstacle(model, evidence):
        note = f"These are true points alone, with no surrogate: {obstacle}."
        return replace(plain, draws=replace(plain.draws, details=(note,))) if plain else None
    if model.remaining:
        model.warn_of_repeated_runs()
    try:
        evidence, notes = rechecked(model, evidence)
        evidence = retried(model, evidence)
        if _obstacle(model, evidence):
            return plain
        outcome = run_study(model, evidence, probes)
    except Stopped as stop:
        if not model.settings.budget:
            return None
        raise FailureNotFoundError(
            f"refine has no result: {stop} after {model.calls} model calls, and "
            f"{model.describe_reach()}. Check the threshold, or raise maximumCallsNumber."
        ) from None
    # With neither a call nor a weighted point to check it, a surrogate must be beyond doubt.
    if not (model.calls or evidence.weights.any() or outcome.is_trusted):
        return plain
    return replace(outcome.contents, draws=outcome.contents.draws.with_notes(*notes))


def _obstacle(model: BudgetedModel, evidence: Evidence) -> str:
    """Return why no surrogate can be learnt with the calls that are left, or an empty text."""
    if len(evidence.x) + model.remaining < fewest_points(evidence.x.shape[1]):
        return "the run kept too few outputs to learn one"
    if model.remaining:
        return ""
    if model.settings.policy == "Error" and nan_rows(evidence.values).any():
        return "some of the run's outputs are NaN"
    try:
        model.problem.space  # noqa: B018  The map is checked when it is built.
    except ValueError:
        return "otrosa cannot sample this distribution"
    return ""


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


def reassess(
    source: Any,
    distribution: ot.Distribution | None = None,
    threshold: float | None = None,
    fixed: Mapping[Any, float] | None = None,
    maximumCallsNumber: int = 0,
) -> ConditionalSample:
    """Return the failures of the same model under another distribution or threshold.

    All the evaluations so far still hold, and are learnt from. New calls go where the new problem
    fails, and look for failure modes that only it has. With no call, there is an answer only where
    the evaluations reach.

    Parameters
    ----------
    source : object
        A finished run, an otrosa sampler, or a sample that :func:`refine` or this returned.
    distribution : ot.Distribution, optional
        The joint distribution of all the inputs, in the same order and units.
    threshold : float, optional
        For an event on one output.
    fixed : dict, optional
        Inputs to hold at these values, by name or position. The others keep their joint
        distribution: this is no conditioning.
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
    budget = as_count(maximumCallsNumber, "maximumCallsNumber", 0)
    evidence, contents = start_of(source)
    problem, policy = changed(evidence.problem, distribution, threshold, fixed), evidence.policy
    if budget and not problem.has_model:
        raise ValueError("This source holds no model, so it can make no call. Allow none.")
    if not budget:
        remedy = (
            MORE_CALLS if problem.has_model else "Make runs under that distribution, and add them."
        )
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
