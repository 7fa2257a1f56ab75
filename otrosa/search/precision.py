"""FailureSampler's plan when a precision is enough to stop at."""

from __future__ import annotations

import contextlib

from .._arrays import Array
from .._messages import FailureNotFoundError
from ..calls.budget import BudgetedModel
from ..problem.weighted import WeightedDraws
from .limit_state import LimitState
from .strategy import sample_failure

_PILOT = 3000  # calls; with fewer, the search misses modes
_PILOT_PER_INPUT = 30  # locating a mode takes calls for each input
_FEWEST = 1000  # calls of a later stage, for its own error to be known
_RESERVE = 1.4  # on the calls foreseen, so that a stage seldom falls short


def sample_to_precision(
    model: BudgetedModel, start: WeightedDraws | None, starts: Array | None
) -> WeightedDraws:
    """A pilot sets the size of the run that answers, so that no run stops on its own luck."""
    target, calls = model.settings.precision, _PILOT + _PILOT_PER_INPUT * len(model.problem.names)
    is_pilot = True
    while target and calls + _FEWEST < model.remaining:
        limit_state, draws = LimitState(model), None
        with contextlib.suppress(FailureNotFoundError), model.limited_to(calls):
            draws = sample_failure(limit_state, start, starts)
        if draws is None:
            break
        if model.was_stopped or (not is_pilot and draws.relative_error <= target):
            return draws
        if draws.caveats:  # some failures may lie outside its answer
            x, values = model.history()
            starts = x[model.policy.failed(values)]
        # The error falls with the root of the method's calls; the exploration comes on top.
        growth = _RESERVE * (draws.relative_error / target) ** 2
        foreseen = calls + (growth - 1) * limit_state.method_calls
        start, calls, is_pilot = draws, max(int(foreseen), _FEWEST), False
    return sample_failure(LimitState(model), start, starts)
