"""True failures that a surrogate does not explain, and the probability that they may stand for."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..core.arrays import Array, distinct_rows, on_one_thread, row_positions
from ..core.problem.policy import Policy
from ..core.samples.evidence import Evidence
from .designs import MAX_POINTS, are_off_range, fewest_points, free_betas
from .failure_region import FailureRegion
from .fitting import fit
from .kriging.metamodel import Surrogate

_NEAR_MISS = 1.2  # A failure that is foreseen this much farther out belongs to a known mode.
_DEEP = 0.1  # With less than this share of Pf beyond its radius, a failure is typical of no mode.
_MIN_MISSED = 3  # Fewer can be strays of a known mode, and are left to the full surrogate.
_CONFIDENCE = 0.25  # The calls leave more room than the bound in this share of the directions.
_NEAR_COSINE = 0.8  # Two failures whose directions have a larger cosine share their mode.


def _are_together(first: Array, second: Array) -> Array:
    radii = (np.linalg.norm(each, axis=1) for each in (first, second))
    return first @ second.T > _NEAR_COSINE * np.outer(*radii)


def _are_isolated(failures: Array, probability: float) -> Array:
    """Tell which failures lie far in the tail, with too few others near to orient a limit state.

    The surrogate wraps a small mode around them, whatever the size of the true one.
    """
    dimension = failures.shape[1]
    is_isolated = special.chdtrc(dimension, np.square(failures).sum(axis=1)) < _DEEP * probability
    neighbours = _are_together(failures[is_isolated], failures).sum(axis=1)
    is_isolated[is_isolated] = neighbours < fewest_points(dimension)
    return is_isolated


def _are_foreseen(surrogate: Surrogate, policy: Policy, u: Array) -> Array:
    both = policy.problem.space.to_physical(np.vstack([u, _NEAR_MISS * u]))
    return np.asarray(policy.failed(surrogate.predict(both)).reshape(2, -1).any(axis=0))


@on_one_thread
def has_missed_modes(run: Evidence, failures: Array, rng: np.random.Generator) -> bool:
    """Tell whether several of these new failures, in Gaussian space, lie in no mode of the run.

    A quick surrogate of the run may still foresee them, where the run's failures are too few to
    show the extent of their mode.
    """
    if run.draws is None or not len(failures):
        return False
    failures = failures[FailureRegion.around(run.draws, run.problem, rng).leaves_out(failures)]
    if len(failures) >= _MIN_MISSED:
        failures = failures[~_are_foreseen(fit(run, rng, rounds=()), run.policy, failures)]
    return len(failures) >= _MIN_MISSED


def unexplained_failures(
    surrogate: Surrogate, evidence: Evidence, region: FailureRegion | None, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the true failures that are unexplained, then all those outside the region.

    The first are isolated or outside, and the surrogate cannot foresee them when it is blind to
    them all. It always fits its own points, so that it fails there proves nothing. Both are in
    Gaussian space.
    """
    policy, space = evidence.policy, evidence.problem.space
    latest = evidence.x[evidence.failed & (evidence.weights == 0)][-MAX_POINTS:]
    x = np.vstack([surrogate.x[policy.failed(surrogate.values)], latest])
    x = x[~are_off_range(evidence.problem, x).any(axis=1)]
    if not len(x):
        return x, x
    x = x[distinct_rows(x)]
    u, is_suspect = space.to_gaussian(x, rng), ~policy.failed(surrogate.left_out(x))
    # A weighted failure has a known mass, which the correction of Pf accounts for.
    is_unweighted, outside = row_positions(x, evidence.x[evidence.weights > 0]) < 0, u[:0]
    if region is not None:
        is_outside = region.leaves_out(u)
        outside = u[is_outside & is_unweighted]
        is_suspect = (is_suspect & is_outside) | _are_isolated(u, region.probability)
    is_suspect &= is_unweighted
    x, u = x[is_suspect], u[is_suspect]
    if not len(x):
        return u, outside
    blind = surrogate.without(x)
    # A piece that has hardly any other points cannot be made blind to these.
    is_seen = row_positions(x, np.vstack([latent.x for latent in blind.latents])) >= 0
    return u[is_seen | ~_are_foreseen(blind, policy, u)], outside


def missing_probability(evaluated: Array, unexplained: Array, unsure: float = 0.0) -> float:
    """Return the probability of a failure mode that the evaluated points leave room for.

    The mode is a plane or a corner of unknown direction, as likely as it can be while it holds no
    more points than were found unexplained. As in FailureSampler, that count is first raised by its
    standard deviation. Failures that lie together count as one, as they were not met independently.
    `unsure` is the chance of one more, which the surrogate only seems to explain.
    """
    count = unsure + (1 / _are_together(unexplained, unexplained).sum(axis=1)).sum()
    if not len(evaluated):
        return 1.0
    rank = min(int(np.round(count + np.sqrt(count), 6)), len(evaluated) - 1)
    return float(special.ndtr(-np.quantile(free_betas(evaluated, rank), _CONFIDENCE)))
