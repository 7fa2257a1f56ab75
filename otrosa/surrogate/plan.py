"""SurrogateSampler's plan: learn, and if that is not enough, weigh true calls that it guides."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import finite_rows, normalized, resample
from .._warnings import Caveat, SurrogateWarning
from ..calls.budget import BudgetedModel, Stopped
from ..harvest.design import keep_failures
from ..harvest.known import Known
from ..problem.weighted import WeightedDraws
from ..search.strategy import sample_failure
from .doubt import Doubt, failure_chance, proposal_around
from .enrichment import Learner
from .held_out import sharpened
from .reading import read_off

_POOR_BORDER, _POOR_INSIDE, _POOR_PROBABILITY = 0.06, 0.15, 0.08  # indices then err by about 0.04
_HOPELESS = 1.5  # times poor, at half of the budget; the other half seldom gains more
_MOST_LEARNING = 800  # calls; a fit's cost grows as the cube
_FEWEST_WEIGHED, _FEWEST_FAILURES = 100, 30  # calls and their failures, to be worth analysing
_PROGRESS, _LATELY = 3.0, 4  # a doubt that fell so much in so many batches may yet vanish
_ENOUGH_TO_SEARCH = 1500  # calls; FailureSampler's own rounds then do better than one draw
_CANDIDATES = 30000
_UNGUIDED_SHARE = 0.2  # of the weighed calls, which bounds the weights where the surrogate errs
_MOST_GROWTH = 1.8  # of their error, from what the surrogate foresees; it can be wildly unsure
_NO_BIAS = "the surrogate could not be made good, so the other calls were drawn and weighted"


@dataclass(frozen=True)
class Outcome:
    draws: WeightedDraws
    has_converged: bool
    reason: str
    is_poor: bool = False
    is_weighed: bool = False  # whether true calls were drawn and weighted


def _poverty(doubt: Doubt) -> float:
    return max(doubt.border / _POOR_BORDER, doubt.inside / _POOR_INSIDE)


def _gives_up(learner: Learner) -> str:
    model, poverty = learner.limit_state.model, _poverty(learner.doubt)
    can_weigh = learner.pilot is not None and model.remaining >= _FEWEST_WEIGHED
    if model.calls >= _MOST_LEARNING:
        can_weigh = can_weigh or model.remaining >= _ENOUGH_TO_SEARCH
        return _NO_BIAS if can_weigh and poverty > 1 / 2 else "the surrogate can take no more"
    is_gaining = _PROGRESS * poverty < min(
        map(_poverty, learner.doubts[-_LATELY - 1 : -_LATELY + 1] or [learner.doubt])
    )
    is_hopeless = model.calls >= model.remaining and poverty > _HOPELESS and not is_gaining
    return _NO_BIAS if can_weigh and is_hopeless else ""


def sample_costly(model: BudgetedModel, known: Known) -> Outcome:
    learner = Learner(model, known)
    cause, doubt = learner.learn(_gives_up), learner.doubt
    errors = (
        f"about {min(doubt.border, 1):.1%} of Pf may be on the wrong side of the border, "
        f"and the output's error in failure is {doubt.inside:.1%} of its spread there"
    )
    reason = f"After {model.calls} calls, {cause or 'the surrogate is good enough'}: {errors}."
    if cause == _NO_BIAS:
        try:
            if (draws := _weigh_true_calls(learner, learner.pilot)) is not None:
                return Outcome(draws, False, reason, is_weighed=True)
        except Stopped as stop:
            reason += f" Then {stop}."
        doubt = learner.doubt
    surrogate = learner.surrogate
    if not model.policy.failed(surrogate.values).any():
        raise Stopped(f"{cause or 'the search ended'} before any true call failed,")
    draws = read_off(learner.limit_state, surrogate, doubt.border, doubt.inside, learner.inflation)
    if draws is None:
        raise Stopped(f"{cause} before the surrogate learnt any failure domain,")
    caveats: list[Caveat] = list(draws.caveats)
    if is_poor := _poverty(doubt) > 1 or draws.relative_error > _POOR_PROBABILITY:
        text = (
            f"The surrogate is poor, with an error of {draws.relative_error:.0%} on Pf. {reason} "
            "Raise the budget; for a rough model, use FailureSampler."
        )
        caveats.append((SurrogateWarning, text))
    if not finite_rows(surrogate.values).all():
        text = (
            "Where the output is NaN or infinite is only guessed from the nearest evaluation, "
            "and the intervals leave that error out. Repair the model, or use FailureSampler."
        )
        caveats.append((SurrogateWarning, text))
    note = f"The rows come from a surrogate, and the intervals allow for its error. {reason}"
    draws = replace(draws, caveats=tuple(caveats), notes=(*draws.notes, note))
    return Outcome(draws, not cause, reason, is_poor)


def _weigh_true_calls(learner: Learner, pilot: WeightedDraws | None) -> WeightedDraws | None:
    """Unbiased whatever the surrogate (after Dubourg, Sudret and Deheeger); None if few fail."""
    limit_state, model = learner.limit_state, learner.limit_state.model
    if pilot is None or model.remaining >= _ENOUGH_TO_SEARCH:
        draws = sample_failure(limit_state, pilot and replace(pilot, nominal=None, levels=()))
        return model.declared(
            replace(draws, notes=(*draws.notes, "These are true rows alone, with no surrogate."))
        )
    proposal = proposal_around(limit_state, pilot)
    u = proposal.draw(_CANDIDATES, model.rng)
    x, masses = limit_state.space.to_physical(u), np.exp(-proposal.log_ratio(u)) / _CANDIDATES
    deviation = learner.inflation * learner.surrogate.deviation(x)
    chances = failure_chance(model, learner.surrogate.mean(x), deviation)
    sure, doubtful = masses * chances * (chances > 0.5), masses * chances * (chances <= 0.5)
    # Where it is merely unsure, it gets half of the guided calls at most.
    guide = sure + doubtful * min(sure.sum() / (doubtful.sum() + 1e-300), 1) + 1e-300
    shares = (1 - _UNGUIDED_SHARE) * normalized(guide) + _UNGUIDED_SHARE / _CANDIDATES
    size = model.remaining
    rows, repeats = np.unique(resample(shares, size, model.rng), return_counts=True)
    points, weights = (
        limit_state.evaluate(u[rows], x[rows]),
        repeats * masses[rows] / shares[rows] / size,
    )
    if points.failed.sum() < _FEWEST_FAILURES:
        learner.absorb(points)
        return None
    terms = len(rows) * weights * points.failed
    plain = keep_failures(model.problem, points.x, model.policy.outputs(points.values), terms)
    # So few calls can miss the heavy weights, which the surrogate foresees.
    foreseen = float((masses**2 / shares) @ chances / (masses @ chances + 1e-300) ** 2) - 1
    error = min(np.sqrt(max(foreseen, 0) / size), _MOST_GROWTH * plain.relative_error)
    plain = replace(plain, relative_error=float(max(plain.relative_error, error)))
    known = Known.nothing(model.problem).with_rows(learner.surrogate.x, learner.surrogate.values)
    known = known.with_drawn(points.x, points.values, weights)
    return sharpened(limit_state, known, model.declared(plain)).draws
