"""The outputs of a table's runs: verdicts in words, and the crashes that codes or a status mark."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.arguments import as_real
from ...core.arrays import Array, nan_rows
from ...core.distributions.names import match_names
from ...core.messages import Message, Remedy, listed
from ...core.problem.limit_text import Limit, parse_limit
from ...core.problem.limits import Failure
from .choice import check_readable, output_columns, values_of
from .crash_codes import check_no_codes, without_codes
from .run_table import RunColumn, RunTable, left_out
from .suspects import check_no_summary


@dataclass(frozen=True)
class Crashes:
    """How a table marks a crash: by the outputs that are codes, or by a condition."""

    codes: tuple[float, ...]
    is_complete: bool  # All other values are known to be true.
    condition: Limit | None

    @classmethod
    def of(cls, codes: Any, crashed: Any) -> Crashes:
        items = [] if codes is None else list(codes) if np.iterable(codes) else [codes]
        values = tuple(as_real(each, "A crash code") for each in items if each is not None)
        condition = None if crashed is None else parse_limit(crashed)
        return cls(values, codes is not None and (not items or None in items), condition)


@dataclass(frozen=True)
class Results:
    """The output columns and their values, with NaN for a run that gave none."""

    table: RunTable  # Without the columns that only give a verdict or a status.
    outputs: list[RunColumn]
    y: Array
    is_pending: Array  # Nothing is written for these runs yet.


def _indicator(table: RunTable, name: str, source: str, word: str) -> RunColumn:
    """Return 1 where a column holds the word or the number, and else 0."""
    column = table.column(source)
    check_readable(table, column)
    equal = column.equals(word)
    if equal is None or (word and column.labels[1:] and not equal.any()):
        held = listed(list(map(repr, column.labels)), "or") if column.labels else "a number"
        raise ValueError(
            f"{table.source}: {column.name!r} is never {word!r}, but {held}. Compare it with one "
            "of its own values."
        )
    return RunColumn(name, equal.astype(float))


def _crashed(table: RunTable, condition: Limit) -> tuple[Array, list[RunColumn]]:
    """Return where the condition holds, with NaN where it has no value, and its columns."""
    values, sources = {}, list[RunColumn]()
    for each in condition.conditions:
        sources += map(table.column, each.equality[:1] if each.equality else each.names)
        for name in each.names:
            own = _indicator(table, name, *each.equality) if each.equality else table.column(name)
            values[name] = values_of(table, own, "output")
        if each.equality and each.equality[1] and each.rule.sign < 0:
            values[name][sources[-1].blanks] = np.nan  # No status is not yet a bad one.
    matrix = np.column_stack(list(values.values()))
    holds = condition.rule({name: k for k, name in enumerate(values)}).failed(matrix)
    return np.where(holds | ~nan_rows(matrix), holds, np.nan), sources


def _with_indicators(table: RunTable, failure: Failure) -> tuple[RunTable, list[RunColumn]]:
    """Return the table with a column for each equality of the limits, and their own columns."""
    equalities = {each.names[0]: each.equality for each in failure.conditions if each.equality}
    columns, sources, notes = list(table.columns), [], list(table.notes)
    for name, (source, word) in equalities.items():
        own, found = table.column(source), _indicator(table, name, source, word)
        # A word among numbers, such as "failed", is a run without a result.
        lacks = own.equals("") | own.equals("nan") if own.is_text else np.isnan(own.numbers)
        lacks &= found.numbers == 0
        words = np.where(lacks & ~own.blanks, "NaN", "").astype(object)
        numbers = np.where(lacks, np.nan, found.numbers)
        columns.append(RunColumn(name, numbers, words if words.any() else None))
        sources.append(own)
        if own.labels[2:]:
            text = f"Each word of {own.name} was taken for a result: {', '.join(own.labels)}."
            notes.append(Message("note.labels", text))
    return replace(table, columns=columns, notes=tuple(dict.fromkeys(notes))), sources


def read_results(
    table: RunTable, failure: Failure, inputs: Sequence[str], crashes: Crashes
) -> Results:
    """Return the outputs that the limits name. `inputs` are the names that the user gave."""
    if not len(table.lines):
        raise ValueError(f"{table.source} has no run.")
    table, spent = _with_indicators(table, failure)
    crashed, statuses = np.zeros(len(table.lines)), list[RunColumn]()
    if crashes.condition:
        crashed, statuses = _crashed(table, crashes.condition)
    named = list(map(table.column, failure.names))
    spent = [c for c in (*spent, *statuses) if c not in named and not match_names([c.name], inputs)]
    notes = left_out("give a verdict or a status", list(dict.fromkeys(c.name for c in spent)))
    kept = [column for column in table.columns if column not in spent]
    table = replace(table, columns=kept, notes=(*table.notes, *notes))
    outputs = output_columns(table, failure, inputs)
    if not outputs:
        raise ValueError("The limits name only inputs. Name a column of the solver's results.")
    check_no_summary(table, outputs[0])
    is_pending = np.all([each.blanks for each in outputs], axis=0) & (crashed != 1)
    y = np.column_stack([values_of(table, column, "output") for column in outputs])
    if (is_open := np.isnan(crashed) & ~np.isnan(y).all(axis=1)).any():
        cause = f"{table.place(int(is_open.argmax()), statuses[0])}: nothing tells if this crashed."
        raise ValueError(f"{cause} Fill in the cell, or write 'failed' for the run's outputs.")
    y[crashed == 1] = np.nan
    is_number = np.array([column.name in failure.in_table([column.name]) for column in outputs])
    measured = [column for column, own in zip(outputs, is_number) if own]
    y[:, is_number] = without_codes(table, measured, y[:, is_number], crashes.codes)
    for column, numbers in zip([] if crashes.is_complete else outputs, y.T):
        check_no_codes(table, column, numbers, is_output=True)
    return Results(table, outputs, y, is_pending)


def refuse_missing(results: Results, rows: Array) -> None:
    """Refuse those of the rows that lack an output, as no policy says how they count."""
    missing = np.isnan(results.y) & rows[:, None]
    if missing.any():
        row, column = np.argwhere(missing)[0]
        cause = (
            f"{results.table.place(row, results.outputs[column])}: the output is missing or has "
            f"crashed, as in {missing.any(axis=1).sum()} of {len(missing)} runs. Repair them, or"
        )
        raise ValueError(Remedy.SET_POLICY.after(cause))
