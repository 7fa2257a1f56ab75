"""Failure rows and results as items of a Persalys study."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from .._arrays import Array, resample, to_sample
from ..analysis.presentation import checked_analyses
from ..conditional.contents import Contents

_MOST_ROWS = 5000  # Persalys draws them all.
_NO_OUTPUT = ot.Sample(0, 1)  # With no column, Persalys would write a script that fails.
_LOOK_ALIKES = str.maketrans({"'": "\N{PRIME}", '"': "\N{DOUBLE PRIME}", "\\": "/"})


def addToStudy(study: Any, *analyses: Any) -> None:
    """Add the failure rows and the results to a Persalys study, as data models that it saves.

    Persalys has no weights, so weighted rows are drawn in proportion to theirs. Each column of a
    table becomes a model with a variable per input and three rows: the estimate, then its bounds.
    An input whose value is undefined is left out of that model. In names, quotes become primes and
    a backslash a slash, since the study's Python script would read them as code.

    Parameters
    ----------
    study : persalys.Study
        The study to add to.
    *analyses : TargetConditionalSensitivity, FailureModes and the other analyses
        One or more, each as an argument.

    Raises
    ------
    TypeError
        If an argument is of another kind.
    """
    if not hasattr(study, "getAvailableDataModelName"):
        raise TypeError(
            f"study must be a persalys.Study, got a {type(study).__name__}. Check the order of "
            "the arguments."
        )
    import persalys

    parts = [(each._full_table(), each._failures()) for each in checked_analyses(analyses)]
    added = set()

    def add(name: str, inputs: ot.Sample, outputs: ot.Sample) -> Any:
        taken = {model.getName() for model in study.getDataModels()}
        name = re.sub(r"\W", "_", name)  # it is a variable in the study's script
        model = persalys.DataModel(
            study.getAvailableDataModelName(name) if name in taken else name, inputs, outputs
        )
        study.add(model)
        return model

    for table, contents in parts:
        if contents is not None and id(contents.draws.inputs) not in added:
            added.add(id(contents.draws.inputs))
            model = add("otrosa_failure_sample", *_even_rows(contents))
            analysis = persalys.DataAnalysis(
                study.getAvailableAnalysisName("otrosa_failures_"), model
            )
            study.add(analysis)
            _run_quietly(analysis)
        for column in table.columns:
            rows = np.vstack([column.values, *([] if column.bounds is None else column.bounds.T)])
            title = (
                f"otrosa_{column.title}{'' if column.bounds is None else '_estimate_lower_upper'}"
            )
            known = np.flatnonzero(~np.isnan(rows).any(axis=0)).tolist()
            if known:
                names = safe_names(table.names)
                add(title, _sample(rows[:, known], [names[i] for i in known]), _NO_OUTPUT)


def _run_quietly(analysis: Any) -> None:
    """Its kernel smoothing logs a line for every empty bin."""
    flags = ot.Log.Flags()
    ot.Log.Show(flags & ~ot.Log.WARN)
    try:
        analysis.run()
    finally:
        ot.Log.Show(flags)


def _sample(values: Array, names: Sequence[str]) -> ot.Sample:
    return to_sample(np.nan_to_num(values), names)  # Its files cannot hold an infinity.


def safe_names(names: Sequence[str]) -> list[str]:
    """Return distinct names that stay text in a study's script, where Persalys escapes nothing."""
    found: list[str] = []
    for name in names:
        safe = re.sub(r"[\x00-\x1f\x7f]", " ", name).translate(_LOOK_ALIKES)
        while safe in found:
            safe += "_"
        found.append(safe)
    return found


def _even_rows(contents: Contents) -> tuple[ot.Sample, ot.Sample]:
    draws, weights = contents.positive, contents.rows.weights
    size = min(
        len(weights) if not np.ptp(weights) else int(contents.rows.distinct_size), _MOST_ROWS
    )
    rows = resample(weights, size, np.random.default_rng(0))
    output = draws.output_name + "_output" * (draws.output_name in contents.names)
    *names, output = safe_names([*contents.names, output])
    inputs = _sample(draws.inputs[rows], names)
    if draws.outputs is None or not np.isfinite(draws.outputs[rows]).all():
        return inputs, _NO_OUTPUT
    return inputs, _sample(draws.outputs[rows], [output])
