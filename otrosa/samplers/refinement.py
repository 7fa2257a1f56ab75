"""Sharper answers from a run that the user already has, checked with a few new calls."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._arguments import as_count
from .._arrays import Array, nan_rows
from .._compat import exception_text
from .._messages import FailureNotFoundError, Remedy, warn
from .._progress import waiting
from ..calls.budget import BudgetedModel, Settings, Stopped
from ..calls.recheck import rechecked, retried
from ..calls.runner import draw_seed
from ..conditional.contents import Contents
from ..conditional.sample import ConditionalSample, contents_of, sample_of
from ..harvest.evidence import Evidence
from ..harvest.finished_run import FEWEST_ADVISED, refine_call
from ..harvest.readers import calls_of
from ..problem.evaluator import Keep
from ..problem.event import NoModel
from ..surrogate.designs import fewest_points
from ..surrogate.study import probes_within, run_study
from .start import evidence_of, is_ours

_MOST_DEFAULT_CALLS = 30000  # FailureSampler needs no more with no run to start from.
MORE_CALLS = "Raise maximumCallsNumber."
_FREE = "otrosa.refine(algo, 0) makes no call, but covers only the failure modes that the run met."
_IN_PLACE = "otrosa.SurrogateSampler(event) in place of refine, with setStartingSample(algorithm)"
_NO_OUTPUT = f"a system or domain event has no scalar output. Use {_IN_PLACE} and setOutputFunction"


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
        budget = min(calls_of(algorithm) // 4, _MOST_DEFAULT_CALLS)
        if evidence.draws is None and budget < FEWEST_ADVISED:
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
            message += f" Its rows cannot be taken as they are: {evidence.refusal}"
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
        note = f"These are true rows alone, with no surrogate: {obstacle}."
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
        return "otrosa cannot sample this law"
    return ""
