"""The one loop: call the model, add to the evidence, fit and assess, until a step ends it."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.messages import FailureNotFoundError
from ..core.samples.evidence import Evidence
from ..core.samples.weighted import WeightedDraws
from ..model.budget import BudgetedModel, Stopped
from ..sampling.limit_state import LimitState
from ..sampling.scaled_sigma import all_failures, inflated_failures, widest_spread
from ..sampling.stages import with_unknown_runs
from ..sampling.strategy import sample_failure
from ..sampling.subset_simulation import reliability_index
from . import designs
from .answer import answer
from .assessment import Assessment, assess
from .batches import Batch, propose
from .correction import reviewed
from .error import inflation_of, standardised_errors
from .failure_region import SEARCH_CALLS
from .fitting import fit
from .kriging.metamodel import Surrogate
from .missing_modes import has_missed_modes
from .outcome import Outcome, conclude, pooled, run_worth
from .steps import CONFIRMATIONS, Progress, Step, can_sample, choose_step, is_good, progress_of

_SMALLEST_BATCH = 8  # No batch has fewer calls, unless the user sets a block size.
# A budget makes at most so many batches that learn, or that are weighted, as each costs a fit.
_MAX_BATCHES = {Step.LEARN: 30, Step.WEIGH: 10}
# About 2% of the probes fall in a mode that needs two conditions at once, so the first count
# meets it 19 times in 20. More than the second would only slow the fit.
_PROBE_COUNTS = (150, 1000)
_LAST_BETA = 8.0  # While nothing fails, the search goes this far by the end of the budget.


def probes_within(budget: int, is_frugal: bool = False) -> int:
    """Return the calls that check a run for other modes: a fifth of the budget, within limits."""
    fewest, most = _PROBE_COUNTS
    return min(max(budget // 5, 0 if is_frugal else min(budget // 2, fewest)), most)


def run_study(model: BudgetedModel, evidence: Evidence, probes: int = 0) -> Outcome:
    """Return the surer of a surrogate's answer and the true failures, or raise Stopped.

    A good surrogate is only accepted after `probes` calls, which look for modes that it lacks.
    """
    rng, settings, run = model.rng, model.settings, evidence
    search = LimitState(model)
    if run.draws is not None and run.draws.probability and probes > model.calls:
        beta = reliability_index(run.draws.probability)
        evidence = _probed(search, evidence, beta, probes - model.calls)
        may_sample = can_sample(len(run.x), model.calls, model.remaining)
        if may_sample and has_missed_modes(run, all_failures(search), rng):
            evidence = _with_true_failures(search, evidence, run.draws)
            return conclude(model, None, None, evidence, Step.SAMPLE)
    evidence = _with_first_design(model, evidence, 0 if search.inflated else model.remaining)
    surrogate, assessment, evidence, end = _learn(search, evidence, probes)
    found = None
    # Where calls can be made and none has failed, a surrogate's failures are not believed.
    if evidence.failed.any():
        found = answer(
            surrogate, assessment, evidence, rng, settings.precision, not settings.budget
        )
    # The answer's own cross-validation can find the surrogate worse than it seemed.
    is_doubted = found is None or found.is_poor or found.draws.errors.missing_modes
    may_sample = can_sample(len(evidence.x), model.calls, model.remaining)
    if end is Step.CONVERGED and is_doubted and may_sample:
        end = Step.SAMPLE
    if end is Step.SAMPLE:
        start = run.draws or (replace(found.draws, nominal=None, levels=()) if found else None)
        evidence = _with_true_failures(search, evidence, start)
    return conclude(model, surrogate, found, evidence, end)


def _with_calls_since(model: BudgetedModel, evidence: Evidence, first: int) -> Evidence:
    x, values = (column[first:] for column in model.history())
    return evidence.with_drawn(x, values, np.zeros(len(x)))


def with_calls(model: BudgetedModel, evidence: Evidence, u: Array) -> Evidence:
    """Return the evidence with new calls at these points of Gaussian space."""
    x = evidence.problem.space.to_physical(u)
    return evidence.with_drawn(x, model.evaluate(x), np.zeros(len(x)))


def _probed(search: LimitState, evidence: Evidence, beta: float, size: int) -> Evidence:
    """Add draws of inflated spread, a few percent of which fall in any mode that matters."""
    first = search.model.calls
    inflated_failures(search, widest_spread(beta), beta, size)
    return _with_calls_since(search.model, evidence, first)


def _with_first_design(model: BudgetedModel, evidence: Evidence, budget: int) -> Evidence:
    rng, starts = model.rng, evidence.starting_points[: designs.MAX_POINTS]
    known = designs.in_gaussian_space(evidence, 0, rng)
    if not (size := designs.first_size(known, budget)):
        return evidence
    starts = evidence.problem.space.to_gaussian(starts, rng) if len(starts) else starts
    size = model.whole_blocks(size, model.remaining // 2)
    return with_calls(model, evidence, designs.first_design(known, starts, size, rng))


def _batch_size(model: BudgetedModel, step: Step, now: Progress, surrogate: Surrogate) -> int:
    if step is Step.PROBE:
        return min(now.missing_probes, model.remaining)
    size = model.settings.budget // _MAX_BATCHES[step]
    if step is Step.WEIGH:
        size = model.whole_blocks(max(size, _SMALLEST_BATCH), 2 * max(size, _SMALLEST_BATCH))
        return model.remaining if model.remaining < 2 * size else size
    # A fit of many points is slow, and a small batch would hardly change it.
    size = max(_SMALLEST_BATCH, min(size, model.calls // 3), len(surrogate.x) // 20)
    return min(model.settings.block_size or size, model.remaining)


def _learn(
    search: LimitState, evidence: Evidence, probes: int
) -> tuple[Surrogate, Assessment, Evidence, Step | Stopped]:
    """Return the last surrogate, its assessment, the evidence, and what ended the learning."""
    model, rng, settings = search.model, search.rng, search.model.settings
    surrogate = fit(evidence, rng)
    assessment = assess(surrogate, evidence, rng)
    # A run's own failures have already tried the surrogate, as confirming batches would.
    good_batches = CONFIRMATIONS * (evidence.draws is not None)
    good_batches *= is_good(assessment, settings.precision)
    worth, errors = run_worth(evidence), np.empty(0)
    while True:
        region = assessment.region
        model.trace.append((model.calls, region.probability if region else 0.0))
        now = progress_of(assessment, good_batches, model, probes)
        step = choose_step(now)
        if step not in (Step.LEARN, Step.WEIGH, Step.PROBE):
            return surrogate, assessment, evidence, step
        if step is Step.WEIGH:  # The draws must reach the failures that the residuals cause.
            surrogate, assessment, _ = reviewed(surrogate, assessment, evidence, SEARCH_CALLS, rng)
        size, first = _batch_size(model, step, now, surrogate), len(evidence.x)
        batch = Batch(evidence.x[:0], evidence.x[:0])
        try:
            if step is Step.PROBE:
                evidence = _probed(search, evidence, assessment.beta, size)
            else:
                is_sure, pending = good_batches > 0, evidence.x[:0]
                batch = propose(surrogate, assessment, evidence, step, size, pending, rng, is_sure)
                evidence = with_calls(model, evidence, batch.u)
        except Stopped as stop:
            return surrogate, assessment, evidence, stop
        typical = slice(first, first + len(batch.typical))
        if batch.weights is not None:
            # Each batch stands for the whole probability, and later ones had a better guide.
            own = len(batch.weights) * model.calls / settings.budget
            worth += own
            evidence = _weighted(evidence, typical, batch.weights, own / worth)
        if len(batch.typical):
            new = standardised_errors(surrogate, evidence.x[typical], evidence.values[typical])
            errors = np.r_[errors, new][-max(3 * _SMALLEST_BATCH, len(new)) :]
        surrogate = replace(fit(evidence, rng, surrogate), inflation=inflation_of(errors))
        guess = np.interp(model.calls, (0, settings.budget), (designs.FIRST_BETA, _LAST_BETA))
        assessment = assess(surrogate, evidence, rng, assessment, float(guess))
        good_batches = good_batches + 1 if is_good(assessment, settings.precision) else 0


def _weighted(evidence: Evidence, rows: slice, weights: Array, share: float) -> Evidence:
    """Give these points their weights, and this share beside the weighted points before them."""
    joined = (1 - share) * evidence.weights
    joined[rows] = share * weights
    return replace(evidence, weights=joined)


def _with_true_failures(
    search: LimitState, evidence: Evidence, start: WeightedDraws | None
) -> Evidence:
    """Hand the other calls to FailureSampler's search, and pool its failures with the run's."""
    model, first = search.model, search.model.calls
    starts = evidence.x[:0] if search.inflated else evidence.near_failure()[::-1]
    with contextlib.suppress(Stopped, FailureNotFoundError):
        draws = with_unknown_runs(model, lambda: sample_failure(search, start, starts))
        evidence = replace(
            evidence, draws=pooled(evidence, model.with_invalid_notes(draws), model.rng)
        )
    return _with_calls_since(model, evidence, first)
