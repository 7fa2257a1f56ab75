"""The end of a study: the choice between a surrogate's failures and true ones, and its doubts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import normalized, on_one_thread
from ..core.messages import Message
from ..core.samples.contents import MIN_POINTS, Contents, effective_size
from ..core.samples.evidence import Evidence
from ..core.samples.pooling import compare, pool
from ..core.samples.weighted import WeightedDraws
from ..model.budget import BudgetedModel, Stopped
from ..readers.design import weigh_design
from ..sampling.strategy import UNEXPLAINED
from . import designs
from .answer import Answer
from .failure_region import FailureRegion
from .failures import INDEX_NOISE
from .kriging.metamodel import Surrogate
from .missing_modes import missing_probability
from .residuals import failure_chance
from .steps import EXPLORED, Step, is_explored

_CALLS_PER_FAILURE = 4  # So many weighted calls are worth one independent failure.
_LOST_MODES = 0.02  # A run that lacks the modes of this share of Pf would bias a pooled sample.


@dataclass(frozen=True)
class Outcome:
    """The answer, with the evidence that it rests on, and why the study ended."""

    contents: Contents
    surrogate: Surrogate | None  # It is None if the probes made one needless.
    has_converged: bool
    reason: str
    is_trusted: bool = True  # It is false for a surrogate in doubt, or that saw only one side.
    is_established: bool = False  # Evaluations have tried a good surrogate on all sides.


def run_worth(evidence: Evidence) -> float:
    """Return the number of weighted calls that the evidence's weighted points are worth."""
    if not evidence.weights.any():
        return 0.0
    if evidence.draws is None:
        return float(np.count_nonzero(evidence.weights))
    return _CALLS_PER_FAILURE * effective_size(evidence.draws, evidence.problem)


@on_one_thread
def pooled(evidence: Evidence, new: WeightedDraws, rng: np.random.Generator) -> WeightedDraws:
    """Return the run's failures with the new ones, or the new ones alone if the run missed some."""
    old, problem = evidence.draws, evidence.problem
    if old is None:
        return new
    new = replace(new, nominal=old.nominal or new.nominal, levels=old.levels or new.levels)
    if compare(old, new) or (old.outputs is None) != (new.outputs is None):
        return new
    u = problem.space.to_gaussian(new.inputs, rng)
    is_lost = FailureRegion.around(old, problem, rng).leaves_out(u)
    if normalized(new.weights) @ is_lost > _LOST_MODES:
        return new
    sizes = np.array([effective_size(each, problem) for each in (old, new)])
    sizes *= [1 - each.errors.missing_share for each in (old, new)]
    both = pool([old, new], sizes=sizes)
    return both.with_notes(*old.notes).with_caveats(*old.caveats)


def prefers_true_failures(index_error: float, true_size: float) -> bool:
    """Tell whether so many independent true failures should err less on the worst index."""
    return bool(INDEX_NOISE / np.sqrt(true_size) < index_error)


def _confronted(found: Answer, true: WeightedDraws, model: BudgetedModel) -> Answer | None:
    """Test the answer on true failures that it has not seen. Return None if they are surer."""
    own = replace(found.draws, errors=replace(found.draws.errors, missing_modes=0.0))
    if compare(own, true) or true.errors.sampling < own.relative_error:
        return None
    surrogate, noise = found.stand_in.surrogate, found.stand_in.residual_std
    chances = failure_chance(
        surrogate, model.policy, surrogate.means(true.inputs), noise, model.rng
    )
    missed = float(normalized(true.weights) @ (chances == 0))
    # The search has followed every unexplained failure, so its own doubt replaces the surrogate's.
    errors = replace(own.errors, missing_modes=float(np.hypot(missed, true.errors.missing_modes)))
    draws = replace(found.draws, errors=errors).with_caveats(*true.caveats)
    assessment = replace(found.assessment, unexplained=true.inputs[:0])
    return replace(
        found, draws=draws, assessment=assessment, index_error=found.index_error + missed
    )


def _guided_failures(
    model: BudgetedModel, evidence: Evidence, found: Answer | None
) -> WeightedDraws | None:
    """Return the failures among the study's weighted calls, or None if they are too few."""
    drawn = evidence.select(evidence.weights > 0)
    if found is None or not model.calls or drawn.failed.sum() < MIN_POINTS:
        return None
    draws = weigh_design(evidence.policy, drawn.x, drawn.values, len(drawn.x) * drawn.weights)
    text = (
        "The true calls were guided by a poor surrogate, so failure modes may be missing, and the "
        f"intervals are wide for that. {model.settings.more_calls}"
    )
    draws = model.with_invalid_notes(draws).with_caveats(Message("surrogate.poor-guide", text))
    seen = found.assessment
    return draws.with_missing(missing_probability(seen.evaluated, seen.doubtful, 1))


def _checked_true_failures(
    model: BudgetedModel, evidence: Evidence, draws: WeightedDraws
) -> WeightedDraws:
    """Return the true failures, with a wider error if new calls failed outside their modes."""
    rng, (x, values) = model.rng, model.history()
    x = x[model.policy.failed(values)][: designs.MAX_POINTS]
    if not len(x):
        return draws
    u = model.problem.space.to_gaussian(x, rng)
    u = u[FailureRegion.around(draws, model.problem, rng).leaves_out(u)]
    if not len(u):
        return draws
    draws = draws.with_missing(missing_probability(designs.in_gaussian_space(evidence, 0, rng), u))
    text = f"{UNEXPLAINED} {model.settings.more_calls}"
    return draws.with_caveats(Message("probability.unexplained-failures", text))


@on_one_thread
def conclude(
    model: BudgetedModel,
    surrogate: Surrogate | None,
    found: Answer | None,
    evidence: Evidence,
    end: Step | Stopped,
) -> Outcome:
    """Return the answer that should err less. The model is read, and not called."""
    problem, true = evidence.problem, evidence.draws or _guided_failures(model, evidence, found)
    cause = end.value if isinstance(end, Step) else str(end)
    verdict = "it learnt no failure domain" if found is None else str(found.assessment.error)
    if surrogate is None:
        verdict = "new calls met failure modes that the run had missed"
    if found is not None and len(found.assessment.unexplained):
        verdict = f"it did not foresee {len(found.assessment.unexplained)} of the true failures"
    if found is not None and true is not None and end is Step.SAMPLE:
        found = _confronted(found, true, model)
    index_error = found.index_error if found else np.inf
    if true is not None and prefers_true_failures(index_error, effective_size(true, problem)):
        is_checked = end is Step.SAMPLE or not evidence.draws
        draws = true if is_checked else _checked_true_failures(model, evidence, true)
        note = f"These are true points alone, with no surrogate. One was tried, but {verdict}."
        reason = f"After {model.calls} calls, {cause}. True points give the answer."
        draws = replace(draws, method="", details=(note,))
        contents = Contents.of(draws, problem, evidence=evidence)
        return Outcome(contents, surrogate, False, reason)
    if found is None:
        has_failed = evidence.failed.any()
        goal = "the surrogate learnt any failure domain" if has_failed else "any true call failed"
        raise Stopped(f"{cause} before {goal},")
    draws, has_converged = found.draws, end is Step.CONVERGED
    if true is not None and not model.calls:  # What was said of the run holds for its surrogate.
        draws = replace(draws, notes=(*true.notes, *draws.notes)).with_caveats(*true.caveats)
    draws = model.with_invalid_notes(draws, found.outputs)
    if doubts := found.objections:
        text = " ".join([*doubts.values(), model.settings.more_calls])
        draws = draws.with_caveats(Message(next(iter(doubts)), text))
        if has_converged:
            cause, has_converged = "the learning ended, but its last check failed", False
    stand_in = None if found.is_poor else found.stand_in
    contents = Contents.of(draws, problem, evidence=evidence, stand_in=stand_in)
    reason = f"After {model.calls} calls, {cause}: {found.assessment.error}."
    halfway = designs.explored_shares(found.assessment.evaluated, found.assessment.beta / 2)[0]
    is_trusted = not doubts and halfway >= EXPLORED[1]
    is_surrounded = is_explored(found.assessment, with_corners=False)
    is_established = is_trusted and is_surrounded and not draws.errors.missing_modes
    return Outcome(contents, surrogate, has_converged, reason, is_trusted, is_established)
