"""Where the classes of release 0.1.0 are now, so that its pickles still load."""

from __future__ import annotations

import importlib
import sys
import types
from typing import Any

# Each former module, and the present one. Classes whose state changed have a __setstate__.
_MOVED = {
    "analysis.engine": "analysis.estimator",
    "analysis.nominal": "analysis.global_indices",
    "analysis.paper": "analysis.paper_estimator",
    "analysis.sensitivity": "analysis.target_conditional",
    "density.copula": "density.fractional_copula",
    "density.marginal": "density.fractional_density",
    "density.rows": "density.clusters",
    "interaction.sensitivity": "interaction.group_indices",
    "problem.draws": "problem.weighted",
    "problem.gaussian": "_legacy",
    "sample": "conditional",
    "sample.conditional": "conditional.sample",
    "sampling": "samplers",
    "sampling.checkpoint": "calls.checkpoint",
    "sampling.failure": "samplers.failure",
    "sampling.model": "calls.budget",
    "sampling.parallel": "calls.parallel",
    "sampling.progress": "calls.display",
    "sampling.smc": "samplers.smc",
    "sampling.strategy": "_errors",
    "sampling.surrogate": "samplers.surrogate",
    "sampling.tempered": "samplers.tempered",
    "usecases.paper": "usecases.analytical",
}
_RENAMED = {
    "Draws": "WeightedDraws",
    "Engine": "IndexEstimator",
    "GaussianSpace": "Discarded",
    "Model": "BudgetedModel",
    "PaperEngine": "PaperEstimator",
    "Rows": "ClusteredRows",
    "Undefined": "UndefinedResultError",
    "Unreachable": "FailureNotFoundError",
    "_StudentCopula": "Discarded",
}


class Discarded:
    """Stands in for an object that its owner builds again."""


class _FormerModule(types.ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        present = importlib.import_module(f"otrosa.{_MOVED[self.__name__.partition('.')[2]]}")
        return getattr(present, _RENAMED.get(name, name))


def register() -> None:
    for former in _MOVED:
        sys.modules[f"otrosa.{former}"] = _FormerModule(f"otrosa.{former}")
