"""The failure rows of a table that holds all the runs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from .._arrays import Array, kish_size
from .._messages import Message, Remedy
from ..harvest.design import from_design
from ..law.names import match_names
from ..problem.limits import Failure, table_problem, table_values, with_limits
from ..problem.policy import Policy
from ..problem.weighted import WeightedDraws
from ..tables.choice import check_inputs, input_columns, output_columns, refuse_missing, values_of
from ..tables.empirical import empirical_law
from ..tables.run_table import RunColumn, RunTable
from ..tables.runs import CrashCodes, input_values, known_inputs, output_values
from ..tables.suspects import without_results
from .columns import as_inputs, choose_names
from .contents import FEWEST_ROWS, Contents

_SURE = 5  # deviations by which the mean weight exceeds 1, for the weights to be no density ratios
_TAIL = 0.025  # on each side of a 95% interval
_SUM_SLACK = 1e-3  # rounded weights that were meant to sum to 1


@dataclass(frozen=True)
class _Frame:
    columns: list[str]
    values: Array

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return self.values


def _weights(table: RunTable, column: RunColumn, has_law: bool) -> tuple[Array, bool]:
    """As density ratios, and whether they were scaled to a mean of 1."""
    weights = values_of(table, column, "weight")
    if (weights < 0).any() or not weights.any():
        raise ValueError(
            f"{table.place(int(weights.argmin()), column)}: weights must not be negative, nor all "
            "zero."
        )
    least = weights.mean() - _SURE * weights.std() / np.sqrt(len(weights))
    is_relative = not has_law or least > 1 or abs(weights.sum() - 1) < _SUM_SLACK
    return (weights / weights.mean() if is_relative else weights), is_relative


def exact_interval(failures: int, size: int) -> tuple[float, float]:
    """Clopper and Pearson's, at 95%, for a share of independent runs."""
    low = special.betaincinv(failures, size - failures + 1, _TAIL) if failures else 0.0
    high = special.betaincinv(failures + 1, size - failures, 1 - _TAIL) if failures < size else 1.0
    return float(low), float(high)


def _count_in_words(table: RunTable, failed: Array, is_plain: bool) -> str:
    """With few failures in a plain design, Pf is all that the table tells."""
    count, size = int(failed.sum()), len(failed)
    text = f"{table.source} holds {size:,} runs, of which {count:,} fail."
    if count >= FEWEST_ROWS or not is_plain:
        return text
    low, high = exact_interval(count, size)
    return (
        f"{text} Pf is {count / size:.2g}, with an exact 95% interval of {low:.2g} to {high:.2g}."
    )


def _no_failure(outputs: Sequence[RunColumn], y: Array, is_plain: bool) -> ValueError:
    ranges = [
        f"{column.name} goes from {np.nanmin(np.r_[own, np.inf]):g} to "
        f"{np.nanmax(np.r_[own, -np.inf]):g}"
        for column, own in zip(outputs, y.T)
    ]
    cause = (
        f"None of the {len(y)} runs fails: {', '.join(ranges)}. Check the threshold, its unit and "
        "its side."
    )
    if is_plain:
        cause += f" Pf has an exact 95% interval of 0 to {exact_interval(0, len(y))[1]:.2g}."
    return ValueError(Remedy.GIVE_LAW.after(cause))


def _with_empirical_law(draws: WeightedDraws, masses: Array) -> WeightedDraws:
    families = draws.nominal.chains if draws.nominal else None
    size = min(kish_size(masses), np.inf if families is None else float(families.max() + 1))
    text = "The table's own rows stand for the inputs' law; the intervals allow for that."
    levels = tuple(replace(level, law_size=size) for level in draws.levels)
    notes = Message("note.empirical-distribution", text), *draws.notes
    return replace(draws, law_size=size, levels=levels, notes=notes)


def _with_relative_weights(draws: WeightedDraws, masses: Array, failed: Array) -> WeightedDraws:
    """Pf is then a ratio of two sums, with another error."""
    probability = draws.probability or 1.0
    error = np.linalg.norm(masses * (failed - probability)) / len(masses) / probability
    sampling = float(max(error, draws.errors.sampling * (1 - probability)))
    return replace(draws, errors=replace(draws.errors, sampling=sampling))


def _failed(
    failure: Failure, columns: Sequence[RunColumn], outputs: Sequence[RunColumn], y: Array
) -> Array:
    """Return the verdicts before the inputs are settled, for which no law is needed."""
    names, titles = ([column.name for column in each] for each in (columns, outputs))
    problem = table_problem(ot.Normal(), names, titles, failure)
    return Policy(problem).failed(
        np.column_stack([y, *(columns[j].values for j in problem.copied_inputs)])
    )


def from_table(
    table: RunTable,
    failure: Failure,
    inputs: Any,
    law: ot.Distribution | None,
    weights: str | None,
    policy: str,
    codes: CrashCodes,
) -> Contents:
    """Return the failures. The arguments are those of ConditionalSample.FromTable."""
    outputs, has_law = output_columns(table, failure, known_inputs(inputs, law)), law is not None
    y = output_values(table, outputs, codes)
    taken = [*outputs, *([] if weights is None else [table.column(weights)])]
    of_law = [] if law is None else list(law.getDescription())
    columns, notes = input_columns(table, inputs, taken, of_law)
    if inputs is None and len(columns) != len(of_law):
        columns, margins = without_results(table, columns, y, _failed(failure, columns, outputs, y))
        notes += margins
    check_inputs(table, columns, taken, len(of_law))
    x = input_values(table, columns, outputs, y, codes, is_whole=inputs is None)
    names = tuple(column.name for column in columns)
    ratios, is_relative = (None, False) if weights is None else _weights(table, taken[-1], has_law)
    masses = np.ones(len(y)) if ratios is None else ratios
    if policy == "Error":
        refuse_missing(table, outputs, np.isnan(y) & (masses > 0)[:, None])
    if law is None:
        law = empirical_law(x, masses, names, [column.is_text for column in columns])
    else:
        # Inputs that the user lists under other names than the law's are in its order.
        is_listed = inputs is not None and not match_names(names, of_law)
        frame = _Frame(list(names), x)
        names = choose_names(frame, law)
        x = as_inputs(x if is_listed else frame, law, names)
    problem = table_problem(law, names, [column.name for column in outputs], failure)
    values = table_values(problem, failure, x, y)
    failed = Policy(problem, policy).failed(values)
    is_plain = ratios is None and not Policy(problem, policy).leaves_out(values).any()
    if not masses @ failed:
        raise _no_failure(outputs, y, is_plain)
    draws, runs = from_design(problem, x, values, ratios if has_law else masses, policy)
    if is_relative:
        draws = _with_relative_weights(draws, masses, failed)
    if not has_law:
        draws = _with_empirical_law(draws, masses)
    for column in (column for column in columns if column.labels):
        text = f"The labels of {column.name} are numbered from 0: {', '.join(column.labels)}."
        notes.append(Message("note.labels", text))
    draws = replace(draws, notes=(*table.notes, *notes, *draws.notes), checksums=table.checksums)
    draws = with_limits(replace(draws, origin=_count_in_words(table, failed, is_plain)), failure)
    evidence = replace(runs, draws=draws) if has_law else None
    return Contents(draws, law, names, Remedy.GIVE_LAW, evidence)
