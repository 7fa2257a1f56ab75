"""Sharper answers from a run that the user already has."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import as_count, nan_rows
from .._errors import FailureNotFoundError
from .._warnings import warn
from ..calls.budget import BudgetedModel, Settings, Stopped
from ..calls.runner import draw_seed
from ..conditional.contents import Contents
from ..conditional.sample import ConditionalSample, sample_of
from ..harvest.dispatch import advised_calls
from ..harvest.known import Known
from ..harvest.recall import recall
from ..problem.event import Problem, as_problem
from ..problem.pooling import compare, pool
from ..problem.weighted import WeightedDraws
from ..search.limit_state import LimitState
from ..search.strategy import sample_failure
from ..surrogate.doubt import surrounds_centre
from ..surrogate.enrichment import SPARE_ROWS
from ..surrogate.held_out import sharpened
from ..surrogate.plan import sample_costly
from .start import is_ours, known_from

_DIRECT = 20000  # calls; true rows are then as sharp as a surrogate's, and assume nothing
_FEWEST_DIRECT = 100  # calls, from a start; fewer add nothing to it


def refine(algorithm: Any, maximumCallsNumber: int = 0, event: Any = None) -> ConditionalSample:
    """Failure rows from every evaluation that a finished run kept, and a few new ones if allowed.

    A surrogate is learnt from those evaluations, and checked on true rows that it has not seen.
    If it passes, it gives far more rows than the run had; if not, true rows answer. The table of
    an analysis says which, and its intervals allow for the surrogate's error.

    Parameters
    ----------
    algorithm : object
        Any reliability algorithm of OpenTURNS, or its result; an otrosa sampler; or a
        :class:`ConditionalSample`.
    maximumCallsNumber : int
        The most new model calls. They also look for failure modes that the run missed. FORM, and
        a run that kept nothing, need some: 200 suit a smooth model of up to ten inputs.
    event : OpenTURNS event, optional
        The physical event, if `algorithm` does not hold it.

    Returns
    -------
    ConditionalSample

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
    >>> print(f"{otrosa.refine(algo).getProbability():.1e}")
    1.2e-04
    """
    budget = as_count(maximumCallsNumber, "maximumCallsNumber", 0)
    if not is_ours(algorithm):
        known, problem, refusal = recall(algorithm, event)
    elif not budget:
        return ConditionalSample.Harvest(algorithm)  # its rows are all that it has
    elif event is None and not hasattr(algorithm, "getEvent"):
        raise ValueError("New calls need the model: give the event as the event argument.")
    else:
        problem, refusal = as_problem(algorithm.getEvent() if event is None else event), ""
        known = known_from(algorithm, problem)
    model = BudgetedModel(problem, Settings(budget), draw_seed() if budget else 0)
    try:
        draws = _with_calls(model, known) if budget else _without_calls(model, known)
    except Stopped as stop:
        raise FailureNotFoundError(
            f"refine has no result: {stop} after {model.calls} model calls, and "
            f"{model.describe_reach()}. Check the threshold, or raise maximumCallsNumber."
        ) from None
    if draws is None:
        raise ValueError(
            f"This {type(algorithm).__name__} kept too little for an answer with {budget} new "
            f"model calls. Allow some: otrosa.refine(algorithm, {advised_calls(problem)})."
            + f" Its rows cannot be taken as they are: {refusal}"
            * bool(refusal)
        )
    for caveat in draws.caveats:
        warn(*caveat)
    origin = (
        f"The failures come from a {type(algorithm).__name__}, refined with {model.calls:,} new "
        "runs of the model."
    )
    return sample_of(Contents(replace(draws, origin=origin), problem.distribution, problem.names))


def _without_calls(model: BudgetedModel, known: Known) -> WeightedDraws | None:
    if known.draws is not None:
        try:
            limit_state = LimitState(model)
        except ValueError:  # no map to these inputs
            note = "These are true rows alone, with no surrogate: otrosa cannot sample this law."
            return replace(known.draws, notes=(*known.draws.notes, note))
        return sharpened(limit_state, known, known.draws).draws
    # With no weighted row to check it, a surrogate needs calls on every side of the centre.
    is_enough = len(known.x) >= len(model.problem.names) + SPARE_ROWS
    if (
        nan_rows(known.values).any()
        or not is_enough
        or not surrounds_centre(LimitState(model), known)
    ):
        return None
    outcome = sample_costly(model, known)
    return None if outcome.is_poor else outcome.draws


def _with_calls(model: BudgetedModel, known: Known) -> WeightedDraws | None:
    problem, plain = model.problem, known.draws
    model.warn_of_repeated_runs()
    if model.remaining >= _DIRECT:
        return _directly(model, known)
    if len(known.x) + model.remaining < len(problem.names) + SPARE_ROWS:
        return plain
    if plain is None or not known.weights.any():
        outcome = sample_costly(model, known)
        if outcome.is_weighed and not outcome.draws.variants:
            return _pooled(problem, plain, outcome.draws)
        is_surer = plain and plain.relative_error < outcome.draws.relative_error
        return plain if plain and is_surer and not compare(plain, outcome.draws) else outcome.draws
    verdict = sharpened(LimitState(model), known, plain)
    if verdict.rows is None:
        return _directly(model, known) if model.remaining >= _FEWEST_DIRECT else verdict.draws
    outcome = sample_costly(model, known.select(verdict.rows))
    # Unless the new calls changed the answer, the one that true rows have checked is the surer.
    if not outcome.has_converged and not compare(verdict.draws, outcome.draws):
        return verdict.draws
    return replace(outcome.draws, nominal=plain.nominal, levels=plain.levels)


def _directly(model: BudgetedModel, known: Known) -> WeightedDraws:
    hints = known.starting_points(model.problem)
    draws = model.declared(sample_failure(LimitState(model), known.draws, hints))
    note = f"These are true rows alone, with no surrogate, after {model.calls} new calls."
    return _pooled(model.problem, known.draws, replace(draws, notes=(*draws.notes, note)))


def _pooled(problem: Problem, old: WeightedDraws | None, new: WeightedDraws) -> WeightedDraws:
    """Both sets of true rows; the new one alone if it found another Pf."""
    if old is None or compare(old, new) or (old.outputs is None) != (new.outputs is None):
        return new
    sizes = [
        Contents(each, problem.distribution, problem.names).rows.effective_size
        for each in (old, new)
    ]
    pooled = pool([old, new], sizes=np.array(sizes))
    return replace(pooled, caveats=tuple(dict.fromkeys([*old.caveats, *new.caveats])))
