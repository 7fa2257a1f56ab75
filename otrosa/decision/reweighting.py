"""The density ratio of another law to the inputs' own, at the failure rows."""

from __future__ import annotations

import numpy as np
import openturns as ot

from .._arrays import Array, kish_size, to_sample
from .._errors import UndefinedResultError
from .._warnings import Caveat, DominantWeightsWarning
from ..conditional.contents import Contents
from ..law.blocks import is_independent
from ..law.goodness import own_draws
from ..law.marginals import marginals_of, off_support, onto_support, support_bounds
from ..law.signature import same_law

_NO_MASS = -1e300  # below it, OpenTURNS' log-density stands for minus infinity
_INSIDE = 1e-9  # of the way to the rows' median, for one that rounding put on a bound
_FEWEST_ROWS = 30  # effective ones, after reweighting
_NEW_RUN = "Run the study again with that law, or widen the present one and reweight toward both."


def inputs_of(contents: Contents) -> Array:
    """The rows of positive weight, each where its law has a density."""
    laws, columns = marginals_of(contents.distribution), []
    for law, column in zip(laws, contents.positive.inputs.T):
        column = onto_support(law, column)
        if law.isContinuous():
            on_bound = np.isin(column, support_bounds(law))
            column[on_bound] += _INSIDE * (np.median(column) - column[on_bound])
        columns.append(column)
    return np.column_stack(columns)


def log_density(law: ot.Distribution, rows: Array | ot.Sample) -> Array:
    logs = np.array(law.computeLogPDF(rows if isinstance(rows, ot.Sample) else to_sample(rows)))[
        :, 0
    ]
    return np.where(logs > _NO_MASS, logs, -np.inf)


def require_density(law: ot.Distribution) -> None:
    if not (is_independent(law) or law.isContinuous()):
        raise UndefinedResultError(
            "A law whose inputs are dependent, and not all continuous, has no density to reweight "
            "by. Make a discrete input a continuous one that the model rounds."
        )


def check_reachable(old: ot.Distribution, new: ot.Distribution, names: tuple[str, ...]) -> None:
    """The rows say nothing of where their own law has no mass."""
    if new.getDimension() != len(names):
        raise ValueError(
            f"distribution has {new.getDimension()} inputs, and the study {len(names)}: give the "
            "whole joint law, with the unchanged inputs too."
        )
    given = list(new.getDescription())
    if given != list(names) and sorted(given) == sorted(names):
        raise ValueError(f"distribution must list its inputs in the order {', '.join(names)}.")
    draws = own_draws(new)
    for i, (name, before, after) in enumerate(zip(names, marginals_of(old), marginals_of(new))):
        if same_law(before, after):
            continue
        kinds = [(law.isContinuous(), law.isDiscrete()) for law in (before, after)]
        if kinds[0] != kinds[1] or not any(kinds[0]):
            raise ValueError(
                f"The two laws of {name} must both be continuous, or both discrete. To fix an "
                "input "
                "at a value, use TargetConditionalSensitivity.computeFragility."
            )
        (low, high), (new_low, new_high) = (
            np.ravel(support_bounds(before)),
            np.ravel(support_bounds(after)),
        )
        is_wider = (new_low < low and not np.isclose(new_low, low, 1e-12, 0)) or (
            new_high > high and not np.isclose(new_high, high, 1e-12, 0)
        )
        if (
            is_wider
            or off_support(before, draws[:, i], None).any()
            or _has_void(before, draws[:, i])
        ):
            raise ValueError(
                f"The new law of {name} has a wider support than the one of the run, whose rows "
                f"tell nothing of the values beyond. {_NEW_RUN}"
            )
    require_density(old)
    require_density(new)
    if not is_independent(old) and _has_void(old, draws):
        raise ValueError(f"The new law has a wider support than the one of the run. {_NEW_RUN}")


def _has_void(law: ot.Distribution, draws: Array) -> bool:
    """Whether the law has no density at a draw, short of the far tails where it underflows."""
    box = law.getRange()
    draws = draws.reshape(len(draws), -1)
    inside = (
        (np.array(box.getLowerBound()) < draws) & (draws < np.array(box.getUpperBound()))
    ).all(axis=1)
    return bool(inside.any() and np.isinf(log_density(law, draws[inside])).any())


def law_ratios(contents: Contents, new: ot.Distribution) -> Array:
    old, x = contents.distribution, inputs_of(contents)
    if is_independent(old) and is_independent(new):
        parts = zip(marginals_of(old), marginals_of(new), x.T)
        pairs = [
            (before, after, column)
            for before, after, column in parts
            if repr(before) != repr(after) or not same_law(before, after)
        ]
    else:
        pairs = [(old, new, x)]
    logs = np.zeros(len(x))
    for before, after, rows in pairs:
        with np.errstate(invalid="ignore"):
            logs += np.nan_to_num(log_density(after, rows) - log_density(before, rows), nan=-np.inf)
    return np.exp(np.minimum(logs, -np.log(1e-300) / 2))


def too_far(contents: Contents, ratios: Array) -> list[Caveat]:
    rows = contents.rows
    masses = rows.weights * ratios
    size = 0.0
    if masses.any():
        redundancy = rows.distinct_size / rows.effective_size
        size = kish_size(np.bincount(rows.distinct, masses)) / redundancy
    text = (
        f"Under that law, the rows are worth only {size:.0f} independent ones: the probability is "
        f"likely too low, and its interval too narrow. {_NEW_RUN}"
    )
    return [(DominantWeightsWarning, text)] * (size < min(_FEWEST_ROWS, rows.effective_size / 2))
