"""From any OpenTURNS algorithm to the harvester that knows it."""

from __future__ import annotations

from typing import Any

from .. import _compat
from ..problem.event import Problem, as_problem
from ..problem.weighted import WeightedDraws
from .adaptive import from_adaptive
from .finished_run import FinishedRun
from .markov import from_markov_chain
from .simulation import from_simulation
from .subset import from_subset

_HARVESTERS = (
    (("SubsetSampling",), from_subset),
    (("NAIS", "CrossEntropyImportanceSampling"), from_adaptive),
    (("ProbabilitySimulationAlgorithm", "PostAnalyticalImportanceSampling"), from_simulation),
)
_CHAINS = ("MetropolisHastings", "MetropolisHastingsImplementation", "Gibbs")


def harvest(algorithm: Any, event: Any = None) -> tuple[WeightedDraws, Problem]:
    """The failure rows of a finished run, in physical space, and their problem."""
    name = type(algorithm).__name__
    for classes, harvester in _HARVESTERS:
        if _compat.is_instance(algorithm, *classes):
            run = FinishedRun(algorithm, event)
            return harvester(algorithm, run), run.problem
    if _compat.is_instance(algorithm, *_CHAINS):
        if event is None:
            raise ValueError(
                f"A {name} knows neither the model nor the inputs' law: use "
                "ConditionalSample.Harvest(chain, event)."
            )
        problem = as_problem(event)
        return from_markov_chain(algorithm, problem), problem
    if hasattr(algorithm, "getEvent") and hasattr(algorithm, "run") and name != "type":
        raise TypeError(
            f"{name} keeps no sample of the inputs given failure. Run "
            "otrosa.FailureSampler(event) on its event, or ot.SubsetSampling with "
            "setKeepSample(True)."
        )
    if name.endswith("Result"):
        raise TypeError(f"A {name} is not enough: pass the algorithm that gave it.")
    raise TypeError(
        f"Expected a finished reliability algorithm or a ConditionalSample, got a {name}. For an "
        "event, run otrosa.FailureSampler(event) first; for your own rows, use ConditionalSample "
        "or ConditionalSample.FromDesign."
    )
