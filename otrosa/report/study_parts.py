"""What a reader needs to repeat a study: its laws, their dependence, and the terms of its error."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import asdict

import numpy as np
import openturns as ot

from .. import _compat
from .._arrays import Array, weighted_quantile
from .._messages import in_full
from ..conditional.contents import Contents
from ..law.blocks import independent_blocks
from ..law.marginals import marginals_of, support_bounds
from .markup import grid, tag
from .provenance import Making

_LONGEST_LAW = 400  # A kernel smoothing would list all its points.
_BULK = (0.05, 0.5, 0.95)
# With their bounds, a mean and a standard deviation define these laws.
_BY_MOMENTS = (
    "Beta", "Exponential", "Gamma", "Gumbel", "Laplace", "Logistic", "LogNormal", "Normal",
    "Rayleigh", "Uniform", "WeibullMax", "WeibullMin",
)  # fmt: skip
_TERMS = {
    "sampling": "The sample is finite.",
    "surrogate": "A surrogate may misplace the limit state.",
    "missing_modes": "The runs leave room for failure that the sample lacks.",
    "invalid_outputs": "Some runs crashed, or were rounded onto the threshold.",
    "given": "This error came with the sample, without its parts.",
}


def _as_written(law: ot.Distribution) -> str:
    text = " ".join(str(law).split())
    return text if len(text) <= _LONGEST_LAW else _compat.class_name(law)


def _law_in_words(law: ot.Distribution) -> str:
    kind = _compat.class_name(law)
    low, high = (float(end[0]) for end in support_bounds(law))
    if kind == "TruncatedDistribution":
        whole = _compat.downcast(law, ot.TruncatedDistribution())
        return f"{_law_in_words(whole.getDistribution())}, cut to [{in_full(low)}, {in_full(high)}]"
    if kind not in _BY_MOMENTS:
        return _as_written(law)
    mean, std = law.getMean()[0], law.getStandardDeviation()[0]
    text = (
        f"{kind}, mean {in_full(mean if abs(mean) > 1e-12 * std else 0, 6)}, sd {in_full(std, 6)}"
    )
    if np.isfinite(high):
        return f"{text}, from {in_full(low, 6)} to {in_full(high, 6)}"
    return f"{text}, from {in_full(low, 6)}" if low and np.isfinite(low) else text


def _inputs(study: Contents, targets: Array | None, making: Making) -> str:
    rows, weights, laws = [], study.rows.weights, marginals_of(study.distribution)
    for i in range(len(laws)) if targets is None else np.argsort(-targets, kind="stable"):
        name, column = study.names[i], study.positive.inputs[:, i]
        failing = [weighted_quantile(column, weights, level) for level in _BULK]
        usual = [laws[i].computeQuantile(level)[0] for level in _BULK]
        ranges = ["{1} ({0} to {2})".format(*(in_full(v, 4) for v in e)) for e in (usual, failing)]
        law = "As in the table" if study.draws.law_size else making.laws.get(name)
        rows.append([name, law or _law_in_words(laws[i]), *ranges])
    return grid(["Input", "Law", "Usual median (5% to 95%)", "In failure"], rows)


def _dependence(study: Contents) -> Iterator[str]:
    names, pairs = list(study.names), []
    blocks = independent_blocks(study.distribution)
    if len(blocks) == len(names):
        if len(names) > 1 and not study.draws.law_size:
            yield tag("p", "The inputs are independent.")
        return
    yield tag("p", "The inputs depend on each other, so one can matter through another.")
    for block in blocks:
        own, names = names[: block.getDimension()], names[block.getDimension() :]
        if len(own) == 1:
            continue
        copula = block.getCopula()
        if _compat.class_name(copula) != "NormalCopula":
            yield tag("p", f"The copula of {', '.join(own)} is {_as_written(copula)}.")
            continue
        scores, ranks = copula.getShapeMatrix(), copula.getSpearmanCorrelation()
        pairs += [
            [f"{own[i]} and {own[j]}", in_full(scores[i, j], 4), in_full(ranks[i, j], 4)]
            for i, j in itertools.combinations(range(len(own)), 2)
            if scores[i, j]
        ]
    if pairs:
        yield grid(["Pair", "Correlation in the normal copula", "Rank correlation"], pairs)


def _error_terms(study: Contents) -> Iterator[str]:
    errors = study.draws.errors
    if not errors.total:
        return

    def size(term: float) -> str:
        return f"{100 * term:.2g}%" if term < 0.1 else f"{term:.0%}" if term < 1 else "over 100%"

    rows = [
        [name.replace("_", " ").capitalize(), size(term), _TERMS[name]]
        for name, term in asdict(errors).items()
        if term
    ]
    rows.append(["Total", size(errors.total), "The terms add up in squares."])
    yield "<p></p>" + grid(["Error of Pf", "Coefficient of variation", "Cause"], rows)


def study_parts(study: Contents, targets: Array | None, making: Making) -> Iterator[str]:
    """Yield the laws in the order of the target indices, the copula, and the terms of the error."""
    if study.draws.component_names:
        yield tag("p", f"The system's limits are: {'; '.join(study.draws.component_names)}.")
    yield _inputs(study, targets, making)
    yield from _dependence(study)
    yield from _error_terms(study)
