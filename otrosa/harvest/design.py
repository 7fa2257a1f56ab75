"""Failure rows out of independent weighted rows, failed or not."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from .._arrays import Array, as_matrix, as_vector, as_weights
from ..problem.draws import Draws
from ..problem.event import Problem
from ..problem.levels import levels_within
from ..problem.marginals import marginals_of, score_bounds


def keep_failures(
    problem: Problem, inputs: Array, outputs: Array | None, terms: Array, **more: Any
) -> Draws:
    """`terms` are the failure indicator times p / q: their mean is the probability."""
    if not terms.any():
        raise ValueError(
            f"None of the {len(terms)} rows fails, so there is nothing to analyse. Draw more "
            "rows, or run otrosa.FailureSampler(event)."
        )
    relative = terms / terms.mean()
    nominal = Draws(inputs, outputs, np.ones(len(terms))) if np.isin(terms, (0, 1)).all() else None
    return Draws(
        inputs,
        outputs,
        terms,
        probability=min(float(terms.mean()), 1.0),
        relative_error=float(relative.std() / np.sqrt(max(len(terms) - 1, 1))),
        threshold=problem.threshold,
        nominal=nominal,
        levels=levels_within(nominal, problem) if nominal else (),
        output_name=problem.output_name,
        **more,
    ).select(terms > 0)


def as_output_table(outputs: Any, problem: Problem, size: int) -> Array:
    """The user's values of the event's functions, side by side."""
    if problem.width == 1:
        values = as_vector(outputs, "outputSample", size)[:, None]
    else:
        values = as_matrix(outputs, "outputSample")
    if values.shape != (size, problem.width):
        raise ValueError(
            f"outputSample must have {size} rows and {problem.width} columns, one for each output "
            f"of each part of the event, in order; got {values.shape}."
        )
    return values


def from_design(problem: Problem, inputs: Array, outputs: Any, weights: Any) -> Draws:
    size = len(inputs)
    values, ratios = as_output_table(outputs, problem, size), as_weights(weights, size)
    if weights is None:
        check_follows_law(problem.distribution, problem.names, inputs)
    elif size > 1 and np.isclose(ratios.sum(), 1, rtol=1e-9, atol=0):
        raise ValueError(
            "weights sum to 1, but the probability needs the density ratios p / q as they are. "
            "For quadrature weights, multiply them by the number of rows."
        )
    terms = ratios * problem.failed(values)
    return keep_failures(problem, inputs, problem.outputs(values), terms)


def check_follows_law(law: ot.Distribution, names: Sequence[str], inputs: Array) -> None:
    """Refuse a design that plainly does not follow the inputs' law, such as a grid on a box."""
    rows = (
        inputs
        if len(inputs) < 20000
        else inputs[np.random.default_rng(0).choice(len(inputs), 20000, False)]
    )
    for name, marginal, column in zip(names, marginals_of(law), rows.T):
        low, high = (special.ndtr(bound) for bound in score_bounds(marginal, np.sort(column)))
        steps = np.arange(len(rows) + 1) / len(rows)
        distance = max((steps[1:] - high).max(), (low - steps[:-1]).max())
        if distance > 3.5 / np.sqrt(len(rows)):  # Kolmogorov and Smirnov, at a risk of 1e-10
            raise ValueError(
                f"The design's values of {name} do not follow its law (the distribution functions "
                f"differ by {distance:.2f}). Pass all the rows, failed or not. FromDesign takes "
                "weights for rows of another law, and ConditionalSample takes failure rows alone."
            )
