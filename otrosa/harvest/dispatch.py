"""From any OpenTURNS algorithm to the harvester that knows it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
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
CHAINS = ("MetropolisHastings", "MetropolisHastingsImplementation", "Gibbs")


_FEWEST_ADVISED, _ADVISED_PER_INPUT = 200, 10  # calls that a smooth model needs at most


def advised_calls(problem: Problem) -> int:
    return max(_FEWEST_ADVISED, _ADVISED_PER_INPUT * len(problem.names))


def harvester_of(algorithm: Any) -> Callable[[Any, FinishedRun], WeightedDraws] | None:
    found = (each for classes, each in _HARVESTERS if _compat.is_instance(algorithm, *classes))
    harvester = next(found, None)
    return None if harvester is None else partial(_checked, harvester)


def _checked(harvester: Any, algorithm: Any, run: FinishedRun) -> WeightedDraws:
    if run.is_standard:
        run.require_right_map(from_gaussian=False)
    draws: WeightedDraws = harvester(algorithm, run)
    return draws


def harvest(algorithm: Any, event: Any = None) -> tuple[WeightedDraws, Problem]:
    """The failure rows of a finished run, in physical space, and their problem."""
    name = type(algorithm).__name__
    if (harvester := harvester_of(algorithm)) is not None:
        run = FinishedRun(name, algorithm.getEvent(), event)
        try:
            return harvester(algorithm, run), run.problem
        except (ValueError, RuntimeError) as error:
            arguments = f"algorithm, {advised_calls(run.problem)}" + ", event" * (event is not None)
            advice = f"With a model that works, otrosa.refine({arguments}) needs no other run."
            raise type(error)(f"{error} {advice}") from None
    if _compat.is_instance(algorithm, *CHAINS):
        if event is None:
            raise ValueError(
                f"A {name} knows neither the model nor the inputs' law: use "
                "ConditionalSample.Harvest(chain, event), or otrosa.refine with the event."
            )
        problem = as_problem(event)
        return from_markov_chain(algorithm, problem), problem
    is_algorithm = hasattr(algorithm, "getEvent") and hasattr(algorithm, "run") and name != "type"
    if is_algorithm or name.endswith("Result"):
        advice = (
            "pass the algorithm that gave it"
            if not is_algorithm
            else "run otrosa.FailureSampler(event), or ot.SubsetSampling with setKeepSample(True)"
        )
        raise TypeError(
            f"A {name} keeps no sample of the inputs given failure. Let otrosa.refine(algorithm, "
            f"{_FEWEST_ADVISED}) go on from it with at most that many model calls, or {advice}."
        )
    raise TypeError(
        f"Expected a finished reliability algorithm or a ConditionalSample, got a {name}. For an "
        "event, run otrosa.FailureSampler(event) first; for your own rows, use ConditionalSample "
        "or ConditionalSample.FromDesign."
    )
