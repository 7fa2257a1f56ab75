"""Refits of the inputs' distributions, with the failure modes that only some refits make likely."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from ..core.samples.contents import Contents
from ..core.samples.weighted import ErrorBudget
from ..sensitivity.decisions.refits import Refits, broadened, refits
from ..sensitivity.decisions.reweighting import Reweighting
from .conclusion import Unanswered
from .reassessment import judged_under, modified_problem
from .run import without_calls

_UPPER_LEVEL = 0.975
_NOTABLE = 0.25  # A mode below this share of Pf's upper bound moves beta by less than 0.07.


def judged_refits(contents: Contents, counts: dict[int, int]) -> Refits:
    """Return the refits. If the broadest of them leave room for another mode, a study gives it."""
    found, evidence = refits(contents, counts), contents.evidence
    if evidence is None or evidence.problem.criterion is None:
        return found
    problem = modified_problem(evidence.problem, broadened(contents, counts))
    upper = float(np.quantile(found.probabilities, _UPPER_LEVEL))
    draws = replace(contents.draws, probability=upper, errors=ErrorBudget())
    missing = judged_under(contents, problem, draws).missing_probability
    if missing > _NOTABLE * upper:
        with contextlib.suppress(Unanswered, ValueError):
            broad = without_calls(evidence, problem).contents
            draws, errors = broad.draws, replace(broad.draws.errors, missing_modes=0.0)
            own = Reweighting(broad.with_draws(replace(draws, errors=errors)))
            found = refits(own.sample(contents.distribution), counts)
            missing = draws.missing_probability
    return replace(found, missing=missing)
