"""Finding failure modes from afar, where the levels do not lead."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from .._arrays import Array
from .ascent import SWEEPS, chain_count, climb
from .explorer import EvaluatedPoints, Explorer
from .importance import Seeds
from .mixture import Mixture, denoised
from .planes import aimed

_SCOUTINGS = 6  # each takes up to a twentieth of the calls; steep_branch needs them
_MISSING_SHARE = 0.92  # of the scouts, for a given pair of opposite planes
_REACH = 1.2  # deviations past the index, for any one input
_DEPTH = 0.5  # how far past a plane the lucky scouts land
_NEAREST = 0.75  # of the radius: scouts fill a shell, and so meet bounded regions
_FEWEST_SWEEPS = 6  # plus one per input, for far points to forget where they started
_MOST_SWEEPS = 24
_CHAINS_PER_STRAY = 4
_MOST_CHAINS = 48  # enough to place a mode, which the rounds then fit
_FIRST_INDEX = 2  # of the blind search, which pass_or_fail needs
_INDICES = 7  # it tries as many in turn, down to a Pf of 1e-15
_BLIND_CLIMBS = 4  # a climb from far scouts may take one such part of the calls
_SCOUTING_PARTS = 40  # a scouting takes one such part of the calls, and settling another
_PAST_HINT = 0.1  # of its distance: about the depth of failure points behind a design point
_COUNTLESS = 14  # new modes; ten_branches stays below, and any_of_50 passes it at once
_RICH = 3  # after so many new modes, one empty scouting is no proof: any_of_60 needs that
_FARTHER = 0.8  # deviations; without, the scouts of any_of_200 stop short of its modes
_MOST_SCOUTS = 3000
_STRAY = 0.75  # of the way to a known mode; beyond, a scout belongs to it
_STRAY_SHARE = 0.15  # of the seeds' weight: enough to earn a component
_UNEXPLAINED = 5  # a log-ratio under index**2 over this; sphere needs it
_NEW_MODE = 0.7  # of the way to a known mode, once settled
_CHAIN_WORTH = 2.0  # in independent rows
_NEW_CENTRE = 0.9  # the same for a fitted centre; any_of_50 needs these


def scout(explorer: Explorer, index: float, size: int) -> EvaluatedPoints:
    """Far points in all directions, which meet failure modes that the score does not lead to.

    No input goes much past the reliability index: farther failures weigh nothing, and models
    tend to break there.
    """
    directions = explorer.rng.standard_normal((size, explorer.dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    # At this radius, a few scouts in a hundred cross any plane at the reliability index.
    cosine = np.sqrt(special.betaincinv(0.5, max(explorer.dimension - 1, 1) / 2, _MISSING_SHARE))
    reach = index + _REACH
    radii = max(reach, (index + _DEPTH) / cosine) * explorer.rng.uniform(_NEAREST, 1, (size, 1))
    return explorer.evaluate(np.clip(radii * directions, -reach, reach))


def settle(
    explorer: Explorer, points: EvaluatedPoints, most_calls: int
) -> tuple[EvaluatedPoints, Array]:
    """Let a few far failures drift to typical ones; returns late states and their chains."""
    sweeps = min(_FEWEST_SWEEPS + explorer.dimension, _MOST_SWEEPS, max(most_calls // 2, 1))
    count = int(
        np.clip(most_calls // sweeps, 1, min(_CHAINS_PER_STRAY * len(points), _MOST_CHAINS))
    )
    seeds = explorer.rng.permutation(len(points))[np.arange(count) % len(points)]
    states = explorer.run_chains(points[seeds], lambda state: state.log_target, sweeps)
    late = np.arange(count * (sweeps // 2), len(states))
    return states[late], late % count


def search_blindly(explorer: Explorer, best_score: float, reserve: int) -> EvaluatedPoints | None:
    """Failures that the levels could not reach, from scouts at growing distances."""
    attempt = 0
    while explorer.model.remaining - (size := SWEEPS * chain_count(explorer)) > reserve:
        points = scout(explorer, _FIRST_INDEX + attempt % _INDICES, size)
        if not points.failed.any() and points.score.max() > best_score:
            points = climb(
                explorer,
                points,
                None,
                max(reserve, explorer.model.remaining - explorer.model.remaining // _BLIND_CLIMBS),
            ).points
            best_score = max(best_score, float(points.score.max()))
        if points.failed.any():
            return points[points.failed]
        attempt += 1
    return None


def with_hidden_modes(
    explorer: Explorer, seeds: Seeds, index: float, may_yield: bool
) -> tuple[Seeds, bool]:
    """Add the failures that scouts find away from the known ones, for as long as they find some.

    Also whether modes remain. With `may_yield`, it gives up as soon as they seem countless.
    """
    allowance = min(explorer.model.remaining // _SCOUTING_PARTS, _MOST_SCOUTS)
    mixture = _fit(explorer, seeds)
    known = [component.mean for component in mixture.components]
    # With several modes, each lies farther out than their total probability suggests.
    index = float(np.clip(np.median(np.linalg.norm(known, axis=1)), index, index + _FARTHER))
    found = latest = 0
    for _ in range(_SCOUTINGS):
        scouts = scout(explorer, index, explorer.model.whole_blocks(allowance + 1, 2 * allowance))
        strays = scouts[scouts.failed & (_progress(scouts.u, known, index) < _STRAY)]
        before, was_rich, latest = len(known), latest >= _RICH, 0
        if len(strays):
            states, chains = settle(explorer, strays, allowance)
            seeds = seeds.joined(Seeds.of(states.u, chains), _STRAY_SHARE)
            for u in (states.u[chains == k] for k in np.unique(chains)):
                centre = u.mean(axis=0)
                # A broad component explains failures in all directions, as outside a sphere.
                is_unlikely = mixture.log_ratio(u).mean() < index**2 / _UNEXPLAINED
                if is_unlikely and _progress(centre[None], known, index)[0] < _NEW_MODE:
                    # Noise lengthens a centre, which hides its repeats: they must not count.
                    latest += int((np.array(known) @ centre).max() < _NEW_CENTRE * index**2)
                    known.append(denoised(centre, _CHAIN_WORTH))
        if len(known) == before:
            if was_rich:
                continue
            return seeds, False
        found += latest
        if may_yield and found > _COUNTLESS:
            break
        mixture = _fit(explorer, seeds)
        centres = np.array([component.mean for component in mixture.components])
        known.extend(centres[_progress(centres, known, index) < _NEW_CENTRE])
        seeds = replace(seeds, outposts=tuple(known))
    return seeds, True


def _fit(explorer: Explorer, seeds: Seeds) -> Mixture:
    return aimed(seeds.fit(None, explorer.rng), *explorer.recent)


def _progress(u: Array, centres: list[Array], index: float) -> Array:
    """How far each row goes toward its nearest known mode: 1 if it gets there."""
    reaches = np.maximum(np.linalg.norm(centres, axis=1), index)
    return (u @ np.transpose(centres) / reaches**2).max(axis=1)


def near_hints(explorer: Explorer, hints: Array | None) -> EvaluatedPoints | None:
    """The failures among a few points just beyond the hints, which may lie on the border."""
    size = min(_MOST_CHAINS, explorer.model.remaining // _SCOUTING_PARTS)
    if hints is None or not len(hints) or not size:
        return None
    rows = np.resize(
        explorer.rng.permutation(len(hints)), min(size, _CHAINS_PER_STRAY * len(hints))
    )
    u = explorer.space.to_gaussian(hints[rows], explorer.rng)
    points = explorer.evaluate(u * (1 + _PAST_HINT * explorer.rng.random((len(u), 1))))
    return points[points.failed]


def with_strays(
    explorer: Explorer, seeds: Seeds, found: EvaluatedPoints | None, index: float
) -> Seeds:
    """Add those of some failures that lie away from the modes of the seeds."""
    if found is None or not len(found):
        return seeds
    centres = [component.mean for component in _fit(explorer, seeds).components]
    strays = found[_progress(found.u, centres, index) < _STRAY]
    if not len(strays):
        return seeds
    states, chains = settle(explorer, strays, explorer.model.remaining // _SCOUTING_PARTS)
    return seeds.joined(Seeds.of(states.u, chains), _STRAY_SHARE)
