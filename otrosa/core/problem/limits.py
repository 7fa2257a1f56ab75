"""The limits of a table of runs, such as "stress > 0.9 * strength", and the problem they make."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot

from ..arguments import as_real
from ..arrays import Array, normalized
from ..compat import OPENTURNS_ERRORS
from ..distributions.names import match_names
from ..messages import Message, percentage
from ..samples.weighted import WeightedDraws
from .criteria import Combination, Comparison, threshold_criterion
from .event import NoModel, Problem, SystemComponent

OPERATORS = {">": ot.Greater, ">=": ot.GreaterOrEqual, "<": ot.Less, "<=": ot.LessOrEqual}
_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<sign>[<>]=?|[-+*/^(),])"""
    r"""|(?P<function>[^\W\d]\w*(?=\s*\()|pi_\b)|(?P<name>[^\W\d]\w*|"[^"]+"|'[^']+'|`[^`]+`))"""
)
_EXAMPLE = (
    """such as "stress > 0.9 * strength", with quotes around a name that has spaces or brackets"""
)


@dataclass(frozen=True)
class Limit:
    """A rule of failure on the columns of these names, side by side."""

    text: str
    names: tuple[str, ...]
    rule: Comparison
    subject: str = ""  # The side that is compared with a number, if there is one.

    def on_columns(self, columns: Sequence[int], width: int) -> Comparison:
        """Return the rule for a table of that width, where its names have these columns."""
        if self.rule.link is None:
            return replace(self.rule, column=columns[0])
        picks = ot.SymbolicFunction([f"c{k}" for k in range(width)], [f"c{k}" for k in columns])
        link = ot.ComposedFunction(self.rule.link, picks)
        return replace(self.rule, link=link)


@dataclass(frozen=True)
class Failure:
    """The limits, of which any makes a run fail, and the output of the conditional indices."""

    limits: tuple[Limit, ...]
    output: str | None
    is_formula: bool

    @property
    def names(self) -> list[str]:
        """The columns that it needs."""
        names = [name for limit in self.limits for name in limit.names]
        return list(dict.fromkeys([*names, *([self.output] if self.output else [])]))


def _function(count: int, formula: str) -> ot.Function:
    evaluation = ot.SymbolicEvaluation([f"v{k}" for k in range(max(count, 1))], ["y"], [formula])
    evaluation.setCheckOutput(False)  # A surrogate can stray where a formula has no value.
    return ot.Function(evaluation)


def _as_formula(text: str) -> tuple[str, list[str]] | None:
    """Return the text with v0, v1... for its names, and those names; or None for a bad text."""
    tokens = list(_TOKEN.finditer(text))
    kinds = "".join(str(token.lastgroup)[0] for token in tokens)
    # OpenTURNS would take "250 MPa" for a product.
    if sum(len(token[0]) for token in tokens) != len(text) or re.search("n[nf]", kinds):
        return None
    names, parts = list[str](), []
    for token in tokens:
        name = token["name"] and re.sub(r"""^(["'`])(.*)\1$""", r"\2", token["name"])
        names += [name] if name and name not in names else []
        parts.append(f"v{names.index(name)}" if name else token[0].strip())
    return "".join(parts), names


def parse_limit(text: Any) -> Limit:
    """Return a comparison of two formulas as a limit."""
    if not isinstance(text, str):
        raise TypeError(f"Each limit must be a text, {_EXAMPLE}; got {text!r}.")
    plain = text.strip().replace("≥", ">=").replace("≤", "<=").replace("**", "^")
    formula, names = _as_formula(plain) or ("", [])
    left, *others = re.split(r"([<>]=?)", formula)
    if len(others) > 2:
        raise ValueError(f"The limit {text!r} has several comparisons. Give each as its own limit.")
    try:
        sign, right = others
        # A decimal comma would be taken for a list of formulas.
        depths = np.cumsum([(c == "(") - (c == ")") for c in formula])
        if not names or any(
            c in ",<>" and (depth > 0) != (c == ",") for c, depth in zip(formula, depths)
        ):
            raise ValueError
        if not re.search(r"v\d", left):
            left, right, sign = right, left, sign.translate(str.maketrans("<>", "><"))
        has_threshold = not re.search(r"v\d", right)
        link = _function(len(names), left if has_threshold else f"({left}) - ({right})")
        link([1.0] * len(names))
        threshold = _function(0, right)([0.0])[0] if has_threshold else 0.0
        rule = threshold_criterion(0, OPERATORS[sign](), threshold)
    except (*OPENTURNS_ERRORS, ValueError):
        raise ValueError(
            f"The limit {text!r} cannot be read. Write one comparison of two formulas, {_EXAMPLE}."
        ) from None
    rule = rule if has_threshold and left == "v0" else replace(rule, link=link)
    quoted = [name if name.isidentifier() else repr(name) for name in names]
    subject = re.sub(r"v(\d+)", lambda at: quoted[int(at[1])], left) * has_threshold
    return Limit(text.strip(), tuple(names), rule, subject)


def with_threshold(problem: Problem, threshold: float) -> Problem:
    """Return the problem with another threshold, which replaces the number in its limit."""
    rule, limits = problem.criterion, [parse_limit(text) for text in problem.limits]
    if not isinstance(rule, Comparison):
        raise ValueError(
            "A system or domain event has no one threshold to change. Change a distribution."
        )
    if limits and not limits[0].subject:
        raise ValueError(
            f"The limit {limits[0].text!r} has no threshold to change. Write it with a number "
            'alone on one side, as in "stress / strength > 1".'
        )
    texts = tuple(f"{each.subject} {rule.operator} {threshold!r}" for each in limits)
    return replace(problem, criterion=replace(rule, threshold=threshold), event=None, limits=texts)


def as_failure(output: Any, operator: Any, threshold: Any, limits: Any) -> Failure:
    """Return what the user gave: an output against a threshold, or else limits."""
    if not isinstance(output, str) and (output is not None or limits is None):
        raise TypeError(
            "output must be the name of a column. Check the order of the arguments, or give limits."
        )
    if limits is not None:
        texts = [limits] if isinstance(limits, str) else list(limits)
        if operator is not None or threshold is not None or not texts:
            raise ValueError("Give either an operator and a threshold, or at least one limit.")
        return Failure(
            tuple({each.text: each for each in map(parse_limit, texts)}.values()), output, True
        )
    if isinstance(operator, str) and operator in OPERATORS:
        operator = OPERATORS[operator]()
    if isinstance(operator, type) or not (hasattr(operator, "getClassName") and callable(operator)):
        raise TypeError(
            "operator must be one such as ot.Greater() or ot.Less(), or one of "
            f"{', '.join(OPERATORS)}; got {operator!r}."
        )
    rule = threshold_criterion(0, operator, as_real(threshold, "threshold"))
    return Failure((Limit(str(output), (str(output),), rule),), output, False)


def table_problem(
    dist: ot.Distribution, names: Sequence[str], outputs: Sequence[str], failure: Failure
) -> Problem:
    """Return the problem of a table. The inputs that the limits read follow its outputs."""
    titles, places, copied = [*outputs, *names], {}, list[int]()
    for name in failure.names:
        found = match_names(titles, [name]).get(0) if failure.is_formula else 0
        if found is None:
            raise ValueError(f"The limits name {name!r}, which is not one of {', '.join(titles)}.")
        if found >= len(outputs):
            copied += [found - len(outputs)] * (found - len(outputs) not in copied)
            found = len(outputs) + copied.index(found - len(outputs))
        places[name] = found
    width, parts = len(outputs) + len(copied), []
    for limit in failure.limits:
        columns = [places[name] for name in limit.names]
        parts.append(SystemComponent(limit.text, limit.on_columns(columns, width), columns))
    rules = tuple(part.criterion for part in parts)
    return Problem(
        dist,
        (NoModel(len(names), [*outputs, *(names[j] for j in copied)]),),
        Combination(rules, is_union=True) if rules[1:] else rules[0],
        places[failure.output] if failure.output else None if outputs[1:] else 0,
        tuple(names),
        components=tuple(parts) if parts[1:] else (),
        copied_inputs=tuple(copied),
        limits=tuple(limit.text for limit in failure.limits) * failure.is_formula,
    )


def as_event(problem: Problem, model: ot.Function) -> Any:
    """Return the limits as an event of OpenTURNS, on a model of the problem's table of outputs."""
    inputs, events = ot.RandomVector(problem.distribution), []
    for rule in _rules(problem):
        function = model if problem.width == 1 else model.getMarginal(rule.column)
        function = function if rule.link is None else ot.ComposedFunction(rule.link, model)
        operator = OPERATORS[rule.operator]()
        events.append(
            ot.ThresholdEvent(ot.CompositeRandomVector(function, inputs), operator, rule.threshold)
        )
    return ot.UnionEvent(events) if events[1:] else events[0]


def _rules(problem: Problem) -> list[Any]:
    return [part.criterion for part in problem.components] or [problem.criterion]


def table_values(problem: Problem, failure: Failure, x: Array, y: Array) -> Array:
    """Return the problem's table of outputs. Refuse a run at which a formula has no value."""
    values = np.c_[y, x[:, list(problem.copied_inputs)]]
    known = values[np.isfinite(values).all(axis=1)] if failure.is_formula else values[:0]
    for limit, rule in zip(failure.limits, _rules(problem)):
        if len(known) and rule.link is not None and np.isnan(rule.link(known)).any():
            raise ValueError(
                f"The limit {limit.text!r} has no value at some runs. Correct its formula."
            )
    return values


def with_limits(draws: WeightedDraws, problem: Problem) -> WeightedDraws:
    """Return the draws with a note of the limits, and of each one's share of the failures."""
    if not problem.limits:
        return draws
    note = f"A run fails if {problem.limits[0]}."
    if draws.components is not None:
        shares = normalized(draws.weights) @ np.nan_to_num(draws.components)
        each = "; ".join(
            f"{name}, {percentage(share, 0) if share else 'none seen'}"
            for name, share in zip(draws.component_names, shares)
        )
        note = f"Each limit's share of the failures: {each}."
    notes = Message("note.limits", note), *(n for n in draws.notes if n.code != "note.limits")
    reason = "the limits have several outputs. Name one of them as the output"
    return replace(draws, notes=notes, no_output_reason=reason)
