"""Points of Gaussian space that are chosen without a surrogate: to start one, and to test it."""

from __future__ import annotations

import numpy as np
from scipy import spatial, special

from ..core.arrays import Array
from ..core.distributions.marginals import marginals_of, support_bounds, values_at
from ..core.problem.event import Problem
from ..core.samples.evidence import Evidence
from ..sampling.pcn import pcn_proposal
from ..sampling.scaled_sigma import widest_spread

FIRST_BETA = 4.8  # The first design reaches a Pf of 1e-6.
PAST_BETA = 2.0  # No input goes more standard deviations past beta, as models break there.
_CALL_RANGE = 8.0  # A distribution's own calls go no farther, in standard deviations.
MAX_POINTS = 2000  # So many points of a large run, or directions, are looked at together.
MAX_STARTING_POINTS = 6
SPARE_POINTS = 8  # With so many beyond one for each input, a surrogate has an idea of its error.
_FAR = 3.0  # Known points beyond so many standard deviations count toward the first design.
_DISTINCT = 0.7  # The last steps of FORM are nearer to each other than this, and count as one.
POOL_PER_POINT = 40  # Each point of a design is the best of so many.
_FOLLOWING_STEP = 0.4  # About half of such moves stay in a mode, and none is a near copy.


def fewest_points(dimension: int) -> int:
    """Return the evaluations that a linear trend needs, with some idea of its error."""
    return dimension + SPARE_POINTS


def in_gaussian_space(evidence: Evidence, first: int, rng: np.random.Generator) -> Array:
    """Map the evaluations from that position on. The map can be slow, so a large run is thinned."""
    rows = first + rng.permutation(len(evidence.x) - first)
    # Points that were not drawn, such as probes, go farthest and are kept first.
    x = evidence.x[rows[np.argsort(evidence.weights[rows] > 0, kind="stable")][: 4 * MAX_POINTS]]
    problem = evidence.problem
    if problem.tolerance is not None:
        centre = problem.space.to_physical(np.zeros((1, x.shape[1])))
        is_off = are_off_range(problem, x)
        x = np.where(is_off, centre, x)[
            ~(is_off & (np.abs(x - centre) > problem.tolerance)).any(axis=1)
        ]
    u = problem.space.to_gaussian(x, rng) if len(x) else x
    # Only a constant is at exactly 0, so an input that stayed at its median counts as unexplored.
    return np.where(np.less(*support_bounds(problem.distribution)), u + 1e-300, 0.0)


def are_off_range(problem: Problem, x: Array) -> Array:
    """Tell which values lie where the distribution never goes, as an earlier one's may."""
    if problem.tolerance is None:
        return np.zeros(x.shape, dtype=bool)
    ends = [
        values_at(each, np.array([-_CALL_RANGE, _CALL_RANGE]))
        for each in marginals_of(problem.distribution)
    ]
    return (x < np.array(ends)[:, 0]) | (x > np.array(ends)[:, 1])


def _directions(count: int, dimension: int, rng: np.random.Generator) -> Array:
    directions = rng.standard_normal((count, dimension))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def _pool(count: int, dimension: int, rng: np.random.Generator) -> Array:
    return _directions(POOL_PER_POINT * max(count, SPARE_POINTS), dimension, rng)


def space_filling(known: Array, count: int, beta: float, rng: np.random.Generator) -> Array:
    """Return a maximin design, in the ball that holds the failures of about this beta."""
    dimension = known.shape[1]
    pool, radius = _pool(count, dimension, rng), np.sqrt(beta**2 + dimension - 1)
    pool = np.clip(radius * np.sqrt(rng.random((len(pool), 1))) * pool, -beta, beta)
    if len(known):
        distances = spatial.distance.cdist(pool, known).min(axis=1)
    else:
        distances = 4 * radius**2 - np.square(pool).sum(axis=1)  # The centre comes first.
    chosen = []
    for _ in range(count):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(pool - pool[chosen[-1]], axis=1))
    return pool[chosen]


def first_size(known: Array, budget: int) -> int:
    """Return what the known points lack of a first design, of 10 points and 1.5 for each input."""
    dimension = known.shape[1]
    far = well_apart(known[np.abs(known).max(axis=1, initial=0) > _FAR], _DISTINCT)
    wanted = 10 + int(1.5 * dimension) - len(far)
    return max(min(wanted, budget // 3), fewest_points(dimension) - len(known), 0)


def first_design(known: Array, starts: Array, size: int, rng: np.random.Generator) -> Array:
    """Return a few of the starting points, then a maximin design."""
    starts = well_apart(starts, _FAR)[: min(MAX_STARTING_POINTS, size // 2)]
    others = space_filling(np.vstack([known, starts]), size - len(starts), FIRST_BETA, rng)
    return np.vstack([starts, others])


def varying_inputs(known: Array) -> Array:
    """Tell which inputs have a direction in Gaussian space, where constants are at 0."""
    return np.asarray(known.any(axis=0) | ~known.any())


def _test_modes(known: Array, rng: np.random.Generator) -> Array:
    """Return pairs of orthogonal directions. The first alone is a plane, and both make a corner."""
    varies = varying_inputs(known)
    modes = np.zeros((2, MAX_POINTS // 2, known.shape[1]))
    first, second = (_directions(MAX_POINTS // 2, varies.sum(), rng) for _ in range(2))
    second -= first * np.sum(first * second, axis=1, keepdims=True)
    second = second / np.linalg.norm(second, axis=1, keepdims=True) if varies.sum() > 1 else first
    modes[..., varies] = first, second
    return modes


def _reaches(u: Array, modes: Array) -> Array:
    """Return how far each point goes into each plane, then into each corner."""
    projections = modes @ u.T
    return np.array([projections[0], projections.min(axis=0)])


def _as_betas(reaches: Array) -> Array:
    """Return the reliability indices of the planes and the corners that begin at these reaches."""
    return np.array([reaches[0], -special.ndtri(special.ndtr(-reaches[1]) ** 2)])


def free_betas(known: Array, rank: int = 0, rng: np.random.Generator | None = None) -> Array:
    """Return beta of the likeliest failure mode that holds only `rank` of the points.

    The first row is for planes of random direction. The second is for corners, which need two
    conditions at once, and are met about half as often.
    """
    modes = _test_modes(known, rng or np.random.default_rng(0))
    farthest = np.full((*modes.shape[:2], rank + 1), -np.inf)
    for rows in np.array_split(known, len(known) // MAX_POINTS + 1):
        both = np.concatenate([farthest, _reaches(rows, modes)], axis=2)
        farthest = (
            np.partition(both, -rank - 1)[..., -rank - 1 :] if rank else both.max(axis=2)[..., None]
        )
    return _as_betas(farthest[..., 0])


def explored_shares(known: Array, beta: float) -> tuple[float, float]:
    """Return the chances that some point lies in a plane, and in a corner, of this beta."""
    planes, corners = np.mean(free_betas(known) > beta, axis=1).tolist()
    return planes, corners


def inflated_points(known: Array, count: int, beta: float, rng: np.random.Generator) -> Array:
    """Return points of inflated spread, chosen one by one to raise `explored_shares` the most."""
    dimension, reach, seed = known.shape[1], beta + PAST_BETA, rng.integers(2**62)
    radius = np.sqrt(beta**2 + dimension * widest_spread(beta) ** 2)
    pool = np.clip(radius * _pool(count, dimension, rng), -reach, reach)
    is_open = free_betas(known, 0, np.random.default_rng(seed)) <= beta
    starts = np.array([beta, -special.ndtri(np.sqrt(special.ndtr(-beta)))])[:, None, None]
    covers = (_reaches(pool, _test_modes(known, np.random.default_rng(seed))) > starts)[is_open].T
    chosen: list[int] = []
    for _ in range(count):
        gains = covers.sum(axis=1)
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
        covers = covers[:, ~covers[chosen[-1]]]
    return pool[chosen]


def follow_ups(failures: Array, count: int, rng: np.random.Generator) -> Array:
    """Return pCN moves from far failures, the likeliest first, which tend toward their mode."""
    order = np.argsort(np.square(failures).sum(axis=1))
    return pcn_proposal(failures[np.resize(order, count)], _FOLLOWING_STEP, rng)


def well_apart(u: Array, gap: float) -> Array:
    """Return the points in their order, less those near an earlier one."""
    u = u[:MAX_POINTS]
    is_near, is_kept = spatial.distance.cdist(u, u) <= gap, np.zeros(len(u), dtype=bool)
    for row in range(len(u)):
        is_kept[row] = not is_near[row, is_kept].any()
    return u[is_kept]
