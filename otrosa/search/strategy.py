"""FailureSampler's plan: levels, scouts, importance sampling, and chains if that does poorly."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._errors import FailureNotFoundError
from .._warnings import ProbabilityWarning
from ..calls.budget import Stopped
from ..problem.thresholds import levels_within
from ..problem.weighted import WeightedDraws
from .ascent import SWEEPS, Ascent, chain_count, climb, reliability_index
from .explorer import EvaluatedPoints, Explorer, stack
from .importance import ImportanceRounds, Seeds
from .many_modes import can_afford, from_levels, with_chains
from .scouting import near_hints, search_blindly, settle, with_hidden_modes, with_strays

_COMMON = 0.3  # from this probability on, plain Monte Carlo does as well as any proposal
_TRIAL_ROUNDS = 2  # they take an eighth of the calls, and leave the rest to chains
_RESERVE_PARTS = 4  # the levels leave one such part of the calls
_BLIND_RESERVE_PARTS = 6  # the same for the blind search
_SETTLING_PARTS = 10  # the failures that it finds take one such part to settle
_SQUARE_PER_LEVEL = 3  # what a level adds to the squared index: about 2 log 5
_SQUARE_RANGE = (4, 64)  # a guess at the squared index stays within
_PLAIN_BATCHES = 4  # so that callbacks and checkpoints get their turn
_POOR_EFFICIENCY = 0.02  # effective rows per call, as chains give; any_of_200 needs them
_LOST, _LOST_LOG = 3, 0.7  # deviations, and a factor of 2, below the levels' own Pf
_SUSPECT = 1.8  # deviations that earn a warning if scouts found modes: any_of_60 needs that
_SUSPECT_LOG = 1.4  # a factor of 4: the few chains of a small budget often err by 2
_POOR_SIZE = 200  # if the rounds promise more effective rows, they go on
_ROUGH = 0.25  # a coefficient of variation from which the error is itself unreliable
_TOO_FEW_CALLS = (
    "Pf rests on too few independent rows for its error to be trusted. Raise the budget with "
    "setMaximumCallsNumber."
)
_BELOW_LEVELS = (
    "Pf is less than a quarter of a first, rough estimate, so failure modes may be missing. "
    "Raise the budget with setMaximumCallsNumber."
)
_MORE_MODES = (
    "The search for failure modes was still finding new ones when it ended, so some may be missing "
    "and Pf too low. Raise the budget with setMaximumCallsNumber."
)


def sample_failure(
    explorer: Explorer, start: WeightedDraws | None = None, hints: Array | None = None
) -> WeightedDraws:
    """Weighted failure rows and their probability, from all the calls that are left.

    `hints` are inputs that may be near failure; they serve when there is no `start`.
    """
    draws = _explore(explorer, hints) if start is None else _improve(explorer, start)
    if draws.relative_error > _ROUGH:
        explorer.caveats.append((ProbabilityWarning, _TOO_FEW_CALLS))
    return replace(
        draws,
        probability=min(draws.probability or 0.0, 1.0),
        threshold=explorer.problem.threshold,
        caveats=tuple(explorer.caveats),
    )


def _explore(explorer: Explorer, hints: Array | None) -> WeightedDraws:
    model = explorer.model
    nominal = explorer.draw_nominal(SWEEPS * chain_count(explorer))
    if nominal.failed.mean() >= _COMMON:
        return _monte_carlo(explorer, nominal)
    ascent = climb(explorer, nominal, None, reserve=model.remaining // _RESERVE_PARTS)
    failed, hinted = ascent.points.failed, near_hints(explorer, hints)
    if failed.any():
        seeds = Seeds.of(ascent.points.u[failed], ascent.families(failed))
        index = reliability_index(ascent.probability * failed.mean())
        seeds = with_strays(explorer, seeds, hinted, index)
    else:
        found = (
            hinted
            if hinted is not None and len(hinted)
            else search_blindly(
                explorer, ascent.points.score.max(), model.planned // _BLIND_RESERVE_PARTS
            )
        )
        if found is None:
            raise FailureNotFoundError(
                f"No failure was found in {model.calls} model calls: {model.describe_reach()}. "
                "Check the threshold, its unit and the operator, or raise the budget with "
                "setMaximumCallsNumber."
            )
        states, chains = settle(explorer, found, model.remaining // _SETTLING_PARTS)
        seeds, index = Seeds.of(states.u, chains), _index_of(states.u)
    first = ascent if failed.any() else None
    draws = _weigh(explorer, seeds, index, first, len(ascent.levels) if first else None)
    levels = draws.levels or tuple(ascent.levels)
    return replace(draws, nominal=explorer.to_draws(nominal), levels=levels)


def _improve(explorer: Explorer, start: WeightedDraws) -> WeightedDraws:
    u = explorer.space.to_gaussian(start.inputs, explorer.rng)
    index = reliability_index(start.probability) if start.probability else _index_of(u)
    seeds = Seeds.of(u, start.chains, start.weights)
    draws = _weigh(explorer, seeds, index, None, int(index**2 / _SQUARE_PER_LEVEL))
    return replace(draws, nominal=start.nominal, levels=draws.levels or start.levels)


def _index_of(u: Array) -> float:
    """A reliability index from how far typical failures lie."""
    return float(np.sqrt(np.clip(np.median(np.square(u).sum(axis=1)) - u.shape[1], *_SQUARE_RANGE)))


def _monte_carlo(explorer: Explorer, first: EvaluatedPoints) -> WeightedDraws:
    batches = [first]
    try:
        while explorer.model.remaining:
            size = min(explorer.model.remaining, explorer.model.planned // _PLAIN_BATCHES)
            batches.append(explorer.draw_nominal(size))
    except Stopped as stop:
        explorer.end_early(stop)
    points = stack(batches)
    probability = float(points.failed.mean())
    explorer.note(probability)
    nominal = explorer.to_draws(points)
    return explorer.to_draws(
        points[points.failed],
        probability=probability,
        relative_error=float(np.sqrt((1 - probability) / points.failed.sum())),
        nominal=nominal,
        levels=levels_within(nominal, explorer.problem),
    )


def _weigh(
    explorer: Explorer, seeds: Seeds, index: float, first: Ascent | None, depth: int | None
) -> WeightedDraws:
    """Importance sampling, unless it is losing; `depth` is the levels that chains would need."""

    def can_switch(has_more_modes: bool = False) -> bool:
        return depth is not None and can_afford(explorer, depth, has_more_modes)

    seeds, has_more = with_hidden_modes(explorer, seeds, index, can_switch(has_more_modes=True))
    rounds = ImportanceRounds(explorer)
    is_losing = has_more and can_switch(has_more_modes=True)
    if is_losing or rounds.run(seeds, _TRIAL_ROUNDS):
        try:
            is_losing = is_losing or (can_switch() and _is_poor(rounds, first))
            is_scant = not can_switch()
            if is_losing and (draws := with_chains(explorer, first, depth or 0)):
                explorer.caveats += [(ProbabilityWarning, _MORE_MODES)] * is_scant
                return draws
        except Stopped as stop:
            if not rounds.has_rows:
                raise
            explorer.end_early(stop)
        else:
            rounds.run(seeds)
    if not rounds.has_rows:
        raise FailureNotFoundError(
            f"Failures were found, but too few in {explorer.model.calls} model calls to weigh "
            "them. Raise the budget with setMaximumCallsNumber."
        )
    if has_more:
        explorer.caveats.append((ProbabilityWarning, _MORE_MODES))
    draws = rounds.to_draws()[0]
    return _checked(explorer, draws, first, bool(seeds.outposts)) if first else draws


def _checked(
    explorer: Explorer, draws: WeightedDraws, first: Ascent, had_hidden_modes: bool
) -> WeightedDraws:
    """The rounds' answer set beside that of the levels, when no call is left to settle a doubt."""
    if draws.relative_error > _ROUGH:
        # The mixture may have collapsed: sphere_100 needs this way out.
        is_noisier = draws.relative_error > first.error_with(first.points.failed)
        if is_noisier or _is_lost(draws, first):
            return from_levels(explorer, first)
    elif _is_lost(draws, first, _SUSPECT if had_hidden_modes else _LOST, _SUSPECT_LOG):
        explorer.caveats.append((ProbabilityWarning, _BELOW_LEVELS))
    return draws


def _is_lost(
    draws: WeightedDraws, first: Ascent, deviations: float = _LOST, least_gap: float = _LOST_LOG
) -> bool:
    """Whether the weights account for too little of the probability that the levels found."""
    failed = first.points.failed
    gap = np.log(first.probability * failed.mean() / (draws.probability or 1))
    deviation = np.hypot(first.error_with(failed), draws.relative_error)
    return bool(gap > deviations * deviation > 0 and gap > least_gap)


def _is_poor(rounds: ImportanceRounds, first: Ascent | None) -> bool:
    if first is not None and rounds.has_rows and _is_lost(rounds.to_draws()[0], first):
        return True
    efficiency = max(each.efficiency for each in rounds.done)
    return (
        efficiency < _POOR_EFFICIENCY and efficiency * rounds.explorer.model.remaining < _POOR_SIZE
    )
