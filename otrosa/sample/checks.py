"""The user's rows against their distribution, before any arithmetic."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from .._arrays import Array, as_matrix, column_names
from ..problem.laws import are_automatic
from ..problem.marginals import is_absurdly_far, marginals_of, off_support


def choose_names(values: Any, distribution: ot.Distribution) -> tuple[str, ...]:
    """The distribution's names, unless it has none of its own and the columns do."""
    of_law, of_columns = list(distribution.getDescription()), column_names(values)
    are_others = len(of_columns) == len(of_law) and set(of_columns) != set(of_law)
    is_better = are_others and are_automatic(of_law) and not are_automatic(of_columns)
    return tuple(of_columns if is_better else of_law)


def as_inputs(values: Any, distribution: ot.Distribution, names: Sequence[str]) -> Array:
    """Rows of the inputs, within their support, with named columns put in the law's order."""
    inputs, dimension = as_matrix(values, "inputSample"), len(names)
    if inputs.shape[1] != dimension:
        remedy = (
            "transpose it, to have a row per draw"
            if len(inputs) == dimension
            else "give one column per input, and check the order of the arguments"
        )
        raise ValueError(
            f"inputSample has {inputs.shape[1]} columns for a distribution of dimension "
            f"{dimension}: {remedy}."
        )
    columns = column_names(values)
    if sorted(columns) == sorted(names) and len(set(names)) == dimension:
        inputs = np.ascontiguousarray(inputs[:, [columns.index(name) for name in names]])
    elif not are_automatic(columns) and any(a != b and a in names for a, b in zip(columns, names)):
        raise ValueError(
            f"The columns of inputSample ({', '.join(columns)}) do not match the inputs "
            f"({', '.join(names)}): give them the same names, or pass a bare array in this order."
        )
    for name, marginal, column in zip(names, marginals_of(distribution), inputs.T):
        outside = off_support(marginal, column)
        if outside.any():
            raise ValueError(
                f"Input {name} is outside the support of its law in {outside.sum()} of "
                f"{len(column)} rows (first: {column[outside][0]:g} at row {outside.argmax()}). "
                "Give rows in physical space, in the distribution's order and units."
            )
        if is_absurdly_far(marginal, column):
            raise ValueError(
                f"Input {name} runs from {column.min():g} to {column.max():g}, where its law has "
                "no mass. Give rows in physical space, in the distribution's order and units."
            )
    return inputs


def check_same_index(*tables: Any) -> None:
    """Rows are matched by position, so data frames must list them in one order."""
    indices = [table.index for table in tables if hasattr(getattr(table, "index", None), "equals")]
    for index in indices[1:]:
        if (
            not index.equals(indices[0])
            and len(index) == len(indices[0])
            and set(index) == set(indices[0])
        ):
            raise ValueError(
                "The data frames list the same rows in different orders: sort them alike, or "
                "pass bare arrays to match rows by position."
            )
