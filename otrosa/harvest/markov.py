"""OpenTURNS' Markov chains, aimed by the user at the failure domain."""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot

from .._arrays import Array
from ..problem.evaluator import Evaluator
from ..problem.event import Problem
from ..problem.policy import Policy
from ..problem.weighted import WeightedDraws

_FEWEST_STRETCHES = 8  # two to a fold
_BURN_IN_PARTS = 10  # one such part is dropped from a chain that has no burn-in
_TIMES_PER_STRETCH = 10  # correlation times, for stretches to be nearly independent


def from_markov_chain(chain: Any, problem: Problem) -> WeightedDraws:
    """The states drawn so far, past the burn-in. Each distinct one costs a model call."""
    # A Gibbs sampler keeps no history itself; its last block sees the states that it returns.
    recorder = chain.getMetropolisHastingsCollection()[-1] if isinstance(chain, ot.Gibbs) else chain
    name, states = type(chain).__name__, np.array(recorder.getHistory().getSample())
    burn_in = chain.getBurnIn() if hasattr(chain, "getBurnIn") else len(states) // _BURN_IN_PARTS
    if len(states) <= burn_in:
        raise RuntimeError(
            f"This {name} holds {len(states)} states, and its burn-in is {burn_in}: call "
            "getSample(n) with a larger n first, and leave its history on."
        )
    if states.shape[1] != len(problem.names):
        raise ValueError(
            f"This {name} has {states.shape[1]} components, and the event {len(problem.names)} "
            "inputs: pass the event that the chain targets."
        )
    states = states[burn_in:]
    distinct, position = np.unique(states, axis=0, return_inverse=True)
    values = Evaluator(problem.functions)(distinct)[position.ravel()]
    failed = Policy(problem).failed(values)
    if not failed.all():
        raise ValueError(
            f"{(~failed).sum()} of the {len(states)} states of this {name} do not fail (first: "
            f"{states[~failed][0].tolist()}). Start the chain from a failure point, and give its "
            "target no density outside the failure domain."
        )
    count = max(
        int(len(states) / (_TIMES_PER_STRETCH * _correlation_time(states))), _FEWEST_STRETCHES
    )
    draws = WeightedDraws(
        states,
        problem.outputs(values),
        np.ones(len(states)),
        chains=np.arange(len(states)) * count // len(states),
        threshold=problem.threshold,
        output_name=problem.output_name,
    )
    return Policy(problem).declared(draws, values, values)


def _correlation_time(states: Array) -> float:
    """The integrated autocorrelation of the slowest input, summed until it first turns negative."""
    centred = states - states.mean(axis=0)
    spectrum = np.abs(np.fft.rfft(centred, 2 * len(states), axis=0)) ** 2
    covariances = np.fft.irfft(spectrum, axis=0)[: len(states)]
    sums = (covariances * np.cumprod(covariances > 0, axis=0)).sum(axis=0)
    return float(max((2 * sums / np.maximum(covariances[0], 1e-300) - 1).max(), 1))
