"""FailureSampler's plan: levels, scouts, importance sampling, and chains if that does poorly."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._warnings import Caveat, ConvergenceWarning
from ..problem.draws import Draws
from ..problem.levels import levels_within
from .explorer import Explorer, Points, stack
from .importance import SCHEDULE, Rounds, Seeds
from .levels import SWEEPS, chain_count, climb, reliability_index, scout, search_blindly, settle
from .mixture import denoised
from .model import Stopped

_COMMON = 0.3  # from this probability on, plain Monte Carlo does as well as any proposal
_TRIAL_ROUNDS = 3
_SCOUTINGS = 3


class Unreachable(RuntimeError):
    """No failure was found within the budget."""


def sample_failure(explorer: Explorer, start: Draws | None = None) -> Draws:
    """Weighted failure rows and their probability, from all the calls that are left."""
    draws = _explore(explorer) if start is None else _improve(explorer, start)
    return replace(
        draws, probability=min(draws.probability or 0.0, 1.0), threshold=explorer.problem.threshold
    )


def _explore(explorer: Explorer) -> Draws:
    model = explorer.model
    nominal = explorer.draw_nominal(SWEEPS * chain_count(explorer))
    if nominal.failed.mean() >= _COMMON:
        return _monte_carlo(explorer, nominal)
    ascent = climb(explorer, nominal, None, reserve=model.remaining // 4)
    failed = ascent.points.failed
    if failed.any():
        seeds = Seeds.of(ascent.points.u[failed], ascent.families(failed))
        index = reliability_index(ascent.probability * failed.mean())
    else:
        found = search_blindly(explorer, ascent.points.score.max(), model.settings.budget // 6)
        if found is None:
            raise Unreachable(
                f"No failure was found in {model.calls} model calls: {model.describe_reach()}. "
                "Check the threshold, its unit and the operator, or raise the budget with "
                "setMaximumCallsNumber."
            )
        states, chains = settle(explorer, found, model.remaining // 10)
        seeds, index = Seeds.of(states.u, chains), _index_of(states.u)
    depth = len(ascent.levels) if failed.any() else None
    draws = _refine(explorer, _with_hidden_modes(explorer, seeds, index), depth)
    levels = draws.levels or tuple(ascent.levels)
    return replace(draws, nominal=explorer.to_draws(nominal), levels=levels)


def _improve(explorer: Explorer, start: Draws) -> Draws:
    u = explorer.space.to_gaussian(start.inputs, explorer.rng)
    index = reliability_index(start.probability) if start.probability else _index_of(u)
    seeds = _with_hidden_modes(explorer, Seeds.of(u, start.chains, start.weights), index)
    draws = _refine(explorer, seeds, depth=int(index**2 / 3) + 1)
    return replace(draws, nominal=start.nominal, levels=draws.levels or start.levels)


def _index_of(u: Array) -> float:
    """A reliability index from how far typical failures lie."""
    return float(np.sqrt(np.clip(np.median(np.square(u).sum(axis=1)) - u.shape[1], 4, 64)))


def _monte_carlo(explorer: Explorer, first: Points) -> Draws:
    batches = [first]
    caveats: tuple[Caveat, ...] = ()
    try:
        while explorer.model.remaining:
            size = min(explorer.model.remaining, explorer.model.settings.budget // 4)
            batches.append(explorer.draw_nominal(size))
    except Stopped as stop:
        caveats = early_end(stop)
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
        caveats=caveats,
    )


def _with_hidden_modes(explorer: Explorer, seeds: Seeds, index: float) -> Seeds:
    """Add the failures that scouts find away from the known ones, for as long as they find some."""
    allowance = min(explorer.model.remaining // 40, 3000)
    known = [part.mean for part in seeds.fit(None, explorer.rng).components]
    # With several modes, each lies farther out than their total probability suggests.
    index = float(np.clip(np.median(np.linalg.norm(known, axis=1)), index, index + 0.8))
    for _ in range(_SCOUTINGS):
        scouts = scout(explorer, index, explorer.model.whole_blocks(allowance + 1, 2 * allowance))
        strays = scouts[scouts.failed & _is_away(scouts.u, known, index)]
        if not len(strays):
            break
        states, chains = settle(explorer, strays, allowance)
        seeds = seeds.joined(Seeds.of(states.u, chains), 0.15)
        centres = [denoised(states.u[chains == k].mean(axis=0), 2.0) for k in np.unique(chains)]
        before = len(known)
        for centre in centres:
            if np.linalg.norm(centre) > index - 1 and _is_away(centre[None], known, index)[0]:
                known.append(centre)
        seeds = replace(seeds, outposts=(*seeds.outposts, *known[before:]))
        if len(known) == before:
            break
    return seeds


def _is_away(u: Array, centres: list[Array], index: float) -> Array:
    """Which rows fall well short of every known mode, along that mode's direction."""
    lengths = np.maximum(np.linalg.norm(centres, axis=1), 1e-9)
    return (
        u @ np.transpose(centres) / np.maximum(lengths, index) < np.maximum(lengths, index) - 1
    ).all(axis=1)


def early_end(stop: Stopped) -> tuple[Caveat, ...]:
    return ((ConvergenceWarning, f"The result rests on fewer calls than planned: {stop}."),)


def _refine(explorer: Explorer, seeds: Seeds, depth: int | None) -> Draws:
    """Importance sampling; `depth` is the number of levels that chains would need instead."""
    rounds = Rounds(explorer)
    caveats: tuple[Caveat, ...] = ()
    try:
        for number in range(len(SCHEDULE)):
            if number == _TRIAL_ROUNDS and depth is not None and _is_poor(rounds):
                draws = _with_chains(explorer, depth)
                if draws is not None:
                    return draws
            if explorer.model.remaining:
                rounds.advance(seeds)
    except Stopped as stop:
        if not rounds.has_rows:
            raise
        caveats = early_end(stop)
    if not rounds.has_rows:
        raise Unreachable(
            f"Failures were found, but too few in {explorer.model.calls} model calls to weigh "
            "them. Raise the budget with setMaximumCallsNumber."
        )
    return rounds.to_draws(caveats=caveats)[0]


def _is_poor(rounds: Rounds) -> bool:
    efficiency = max(each.efficiency for each in rounds.done[1:])
    return efficiency < 0.02 and efficiency * rounds.explorer.model.remaining < 200


def _with_chains(explorer: Explorer, depth: int) -> Draws | None:
    """One large subset simulation on the calls that are left; None if it falls short."""
    model = explorer.model
    chains = model.remaining // (SWEEPS * (depth + 4))
    if chains < 10:
        return None
    ascent = climb(explorer, explorer.draw_nominal(SWEEPS * chains), chains, SWEEPS * chains)
    if not ascent.points.failed.any():
        return None
    draws = ascent.advance(explorer, np.inf, chains, model.remaining // chains)
    return replace(draws, levels=tuple(ascent.levels))
