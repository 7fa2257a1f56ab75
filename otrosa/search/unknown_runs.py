"""A search on true calls under the policy "Unknown", which bounds Pf from both sides."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._arrays import row_positions
from .._messages import FailureNotFoundError
from ..calls.budget import BudgetedModel
from ..problem.policy import with_bounds
from ..problem.weighted import WeightedDraws
from .limit_state import LimitState
from .strategy import sample_failure

_BOUND_SHARE = 0.25  # of the calls, kept for the upper bound: it needs no rows, and less precision


def with_unknown_runs(model: BudgetedModel, search: Callable[[], WeightedDraws]) -> WeightedDraws:
    """`search` takes a run without an output for safe. If it meets any, a second one fails them."""
    if model.settings.policy != "Unknown":
        return search()
    first = model.calls
    with model.limited_to(int((1 - _BOUND_SHARE) * model.remaining)):
        draws = search()
    x, values = model.history()
    is_unknown = model.policy.leaves_out(values)
    if not is_unknown.any():
        return draws
    lowest = highest = draws.probability or 0.0
    nominal = draws.nominal
    if nominal is not None:
        is_known = row_positions(nominal.inputs, x[is_unknown]) < 0
        highest, nominal = min(lowest + np.mean(~is_known), 1.0), nominal.select(is_known)
    with (
        model.under(replace(model.policy, name="Failed")),
        contextlib.suppress(FailureNotFoundError),
    ):
        upper = sample_failure(LimitState(model), starts=np.vstack([x[is_unknown], draws.inputs]))
        highest = max(highest, (upper.probability or 0.0) * (1 + upper.relative_error))
    estimate = lowest / (1 - is_unknown[first:].mean())
    return with_bounds(
        replace(draws, probability=estimate, nominal=nominal), lowest, min(highest, 1)
    )
