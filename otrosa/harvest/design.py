"""Failure rows out of independent weighted rows, failed or not."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from .._arguments import as_matrix, as_vector, as_weights, column_names
from .._arrays import Array, nan_rows, to_sample
from .._compat import OPENTURNS_ERRORS, transformation
from .._messages import Message
from ..law.blocks import is_independent
from ..law.goodness import departure, levels_of
from ..law.names import are_automatic, match_names
from ..law.repeats import copy_length, shuffle_length, sibling_labels
from ..law.rounding import half_widths
from ..problem.error_budget import ErrorBudget
from ..problem.event import Problem
from ..problem.hidden_outputs import BoxMargin, box_margin
from ..problem.policy import Policy, with_bounds
from ..problem.thresholds import levels_within
from ..problem.weighted import WeightedDraws
from .evidence import Evidence

_NEGLIGIBLE_TIES = 0.01  # of Pf
_ROUNDING = 1e-9  # relative


def keep_failures(
    problem: Problem, inputs: Array, outputs: Array | None, terms: Array, **more: Any
) -> WeightedDraws:
    """`terms` are the failure indicator times p / q: their mean is the probability."""
    if not terms.any():
        raise ValueError(
            f"None of the {len(terms)} rows fails, so there is nothing to analyse. Draw more "
            "rows, or run otrosa.FailureSampler(event)."
        )
    relative, families = terms / terms.mean(), more.get("chains")
    error = relative.std() / np.sqrt(max(copy_length(inputs) - 1, 1))
    if families is not None:
        error = max(error, np.linalg.norm(np.bincount(families, relative - 1)) / len(terms))
    is_plain = np.isin(terms, (0, 1)).all()
    nominal = WeightedDraws(inputs, outputs, np.ones(len(terms)), families) if is_plain else None
    return problem.draws(
        inputs,
        outputs,
        terms,
        probability=min(float(terms.mean()), 1.0),
        errors=ErrorBudget(float(error)),
        nominal=nominal,
        levels=levels_within(nominal, problem) if nominal else (),
        **more,
    ).select(terms > 0)


def as_output_table(outputs: Any, problem: Problem, size: int, allow: str) -> Array:
    """The user's values of the event's functions, side by side."""
    margin = box_margin(problem.functions[0]) if problem.width == 1 else None
    if problem.width == 1 and (margin is None or margin.dimension == 1):
        values = as_vector(outputs, "outputSample", size, allow)[:, None]
    else:
        values = as_matrix(outputs, "outputSample", allow)
    if margin is not None and values.shape[1] == margin.dimension:
        values = _as_margins(margin, values)
    if values.shape != (size, problem.width):
        raise ValueError(
            f"outputSample must have {size} rows and {problem.width} columns, one for each output "
            f"of each part of the event, in order; got {values.shape}."
        )
    order = match_names(column_names(outputs), problem.output_names)
    is_named = len(order) == problem.width > 1 and not are_automatic(problem.output_names)
    return values[:, [order[j] for j in range(problem.width)]] if is_named else values


def _as_margins(margin: BoxMargin, values: Array) -> Array:
    """The event on an Interval reads a margin, and users have either that or the outputs."""
    if margin.dimension > 1 or (values > margin.largest * (1 + _ROUNDING)).any():
        return margin(values)
    if (margin(values) > 0).any():
        raise ValueError(
            "A ThresholdEvent on an Interval turns the model's output into a margin, and "
            "outputSample could be either. Pass the outputs with ot.DomainEvent(output, interval)."
        )
    return values


def from_design(
    problem: Problem, inputs: Array, outputs: Any, weights: Any, policy_name: str
) -> tuple[WeightedDraws, Evidence]:
    """Return the failures, and all the runs. The arguments are those of FromDesign."""
    size, policy = len(inputs), Policy(problem, policy_name)
    values, ratios = as_output_table(outputs, problem, size, "any"), as_weights(weights, size)
    missing = nan_rows(values) & (ratios > 0)
    if missing.any() and policy_name == "Error":
        raise ValueError(
            f"outputSample has NaN in {missing.sum()} of {size} rows (first: row "
            f"{missing.argmax()}). Repair these runs, or say how they count with "
            "invalidOutputPolicy='Failed', 'Safe' or 'Unknown'."
        )
    families = sibling_labels(inputs)
    if weights is None:
        apart = slice(None) if families is None else np.unique(families, return_index=True)[1]
        check_follows_law(problem.distribution, problem.names, inputs[apart])
    elif size > 1 and np.isclose(ratios.sum(), 1, rtol=_ROUNDING, atol=0):
        raise ValueError(
            "weights sum to 1, but the probability needs the density ratios p / q as they are. "
            "For quadrature weights, multiply them by the number of rows."
        )
    draws = _with_rounded_threshold(
        weigh_design(policy, inputs, values, ratios, families), problem, values, ratios
    )
    draws = policy.declared(draws, values[ratios * policy.failed(values) > 0], values[ratios > 0])
    labels = np.arange(size) if families is None else families
    runs = Evidence(policy, inputs, values, ratios / size, labels, inputs[:0])
    return draws, runs if ratios.all() else runs.select(ratios > 0)


def weigh_design(
    policy: Policy, inputs: Array, values: Array, ratios: Array, families: Array | None = None
) -> WeightedDraws:
    """Return the failures of rows with these density ratios p / q, independent between families."""
    terms, known = ratios * policy.failed(values), ~policy.leaves_out(values)
    rows = slice(None) if known.all() else known  # A large table is then not copied.
    outputs, chains = policy.outputs(values[rows]), None if families is None else families[rows]
    draws = keep_failures(policy.problem, inputs[rows], outputs, terms[rows], chains=chains)
    draws = policy.with_components(draws, values[known & (terms > 0)])
    if known.all():
        return draws
    return with_bounds(draws, terms.mean(), min(terms.mean() + np.mean(ratios * ~known), 1.0))


def _with_rounded_threshold(
    draws: WeightedDraws, problem: Problem, values: Array, ratios: Array
) -> WeightedDraws:
    """Of the outputs that were rounded onto the threshold, about half were on the other side."""
    rule = problem.comparison
    if rule is None:
        return draws
    outputs = values[:, rule.column]
    tied, widths = outputs == rule.threshold, half_widths(outputs)
    # Whole numbers are as likely to be counts, and a heap of ties a clipped output.
    if not tied.any() or widths is None or widths[tied][0] >= 0.5:
        return draws
    share = float(ratios[tied].sum() / draws.weights.sum()) / 2
    if not _NEGLIGIBLE_TIES < share < 0.5:
        return draws
    note = (
        f"{tied.sum()} outputs equal the threshold. If that is from rounding, Pf is about "
        f"{share:.0%} too {'high' if rule.inclusive else 'low'}; its error allows for this."
    )
    return draws.with_errors(invalid_outputs=share).with_notes(Message("note.threshold-ties", note))


def repeated_block(law: ot.Distribution, inputs: Array) -> int | None:
    """The size of the blocks, if they all fall in the cells of one Latin hypercube."""

    def levels(rows: Array) -> Array:
        return np.mean(levels_of(law, rows), axis=0)

    def standard_levels(rows: Array) -> Array:
        return special.ndtr(np.array(transformation(law)(to_sample(rows))))

    # With dependent inputs, the hypercube can only have been drawn in standard space.
    is_direct = is_independent(law) or not law.isContinuous()
    try:
        return shuffle_length(inputs, levels if is_direct else standard_levels)
    except OPENTURNS_ERRORS:  # no standard space
        return None


def check_follows_law(law: ot.Distribution, names: Sequence[str], inputs: Array) -> None:
    """Refuse a design that plainly does not follow the inputs' law, such as a grid on a box."""
    inputs = inputs[: copy_length(inputs)]
    if block := repeated_block(law, inputs):
        raise ValueError(
            f"Each block of {block} rows of the design falls in the same cells, as when an "
            "LHSExperiment keeps one shuffle: the rows are far from independent. Call "
            "setAlwaysShuffle(True) on it, and draw the design again."
        )
    if gap := departure(law, names, inputs):
        raise ValueError(
            f"The design's {gap}. Pass all the rows, failed or not. FromDesign takes weights for "
            "rows of another law, and ConditionalSample takes failure rows alone."
        )
