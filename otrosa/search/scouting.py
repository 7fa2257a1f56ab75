"""Finding failure modes from afar, where the levels do not lead."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from .._arrays import Array
from .._warnings import ProbabilityWarning
from .ascent import SWEEPS, chain_count, climb
from .explorer import EvaluatedPoints, Explorer
from .importance import Seeds
from .mixture import Mixture, denoised
from .planes import aimed

_SCOUTINGS = 6
_MORE_MODES = (
    "The search for failure modes was still finding new ones when it ended, so some may be missing "
    "and Pf too low. Raise the budget with setMaximumCallsNumber."
)


def scout(explorer: Explorer, index: float, size: int) -> EvaluatedPoints:
    """Far points in all directions, which meet failure modes that the score does not lead to.

    No input goes much past the reliability index: farther failures weigh nothing, and models
    tend to break there.
    """
    directions = explorer.rng.standard_normal((size, explorer.dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    # At this radius, a few scouts in a hundred cross any plane at the reliability index.
    cosine = np.sqrt(special.betaincinv(0.5, max(explorer.dimension - 1, 1) / 2, 0.92))
    reach = index + 1.2
    radii = max(reach, (index + 0.5) / cosine) * explorer.rng.uniform(0.75, 1, (size, 1))
    return explorer.evaluate(np.clip(radii * directions, -reach, reach))


def settle(
    explorer: Explorer, points: EvaluatedPoints, most_calls: int
) -> tuple[EvaluatedPoints, Array]:
    """Let a few far failures drift to typical ones; returns late states and their chains."""
    sweeps = min(6 + explorer.dimension, 24, max(most_calls // 2, 1))
    count = int(np.clip(most_calls // sweeps, 1, min(4 * len(points), 48)))
    seeds = explorer.rng.permutation(len(points))[np.arange(count) % len(points)]
    states = explorer.run_chains(points[seeds], lambda state: state.log_target, sweeps)
    late = np.arange(count * (sweeps // 2), len(states))
    return states[late], late % count


def search_blindly(explorer: Explorer, best_score: float, reserve: int) -> EvaluatedPoints | None:
    """Failures that the levels could not reach, from scouts at growing distances."""
    attempt = 0
    while explorer.model.remaining - (size := SWEEPS * chain_count(explorer)) > reserve:
        points = scout(explorer, 2 + attempt % 7, size)
        if not points.failed.any() and points.score.max() > best_score:
            points = climb(
                explorer, points, None, max(reserve, explorer.model.remaining * 3 // 4)
            ).points
            best_score = max(best_score, float(points.score.max()))
        if points.failed.any():
            return points[points.failed]
        attempt += 1
    return None


def with_hidden_modes(explorer: Explorer, seeds: Seeds, index: float) -> Seeds:
    """Add the failures that scouts find away from the known ones, for as long as they find some."""
    allowance = min(explorer.model.remaining // 40, 3000)
    mixture = _fit(explorer, seeds)
    known = [component.mean for component in mixture.components]
    # With several modes, each lies farther out than their total probability suggests.
    index = float(np.clip(np.median(np.linalg.norm(known, axis=1)), index, index + 0.8))
    for _ in range(_SCOUTINGS):
        scouts = scout(explorer, index, explorer.model.whole_blocks(allowance + 1, 2 * allowance))
        strays = scouts[scouts.failed & (_progress(scouts.u, known, index) < 0.75)]
        if not len(strays):
            return seeds
        states, chains = settle(explorer, strays, allowance)
        seeds = seeds.joined(Seeds.of(states.u, chains), 0.15)
        before = len(known)
        for u in (states.u[chains == k] for k in np.unique(chains)):
            # A broad component explains failures in all directions, as outside a sphere.
            is_unlikely = mixture.log_ratio(u).mean() < index**2 / 5
            if is_unlikely and _progress(u.mean(axis=0)[None], known, index)[0] < 0.7:
                known.append(denoised(u.mean(axis=0), 2.0))
        if len(known) == before:
            return seeds
        mixture = _fit(explorer, seeds)
        centres = np.array([component.mean for component in mixture.components])
        known.extend(centres[_progress(centres, known, index) < 0.9])
        seeds = replace(seeds, outposts=tuple(known))
    explorer.caveats.append((ProbabilityWarning, _MORE_MODES))
    return seeds


def _fit(explorer: Explorer, seeds: Seeds) -> Mixture:
    return aimed(seeds.fit(None, explorer.rng), *explorer.recent)


def _progress(u: Array, centres: list[Array], index: float) -> Array:
    """How far each row goes toward its nearest known mode: 1 if it gets there."""
    reaches = np.maximum(np.linalg.norm(centres, axis=1), index)
    return (u @ np.transpose(centres) / reaches**2).max(axis=1)
