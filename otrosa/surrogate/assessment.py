"""A surrogate's quality: where it fails, its error there, and what it lacks."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array, kish_size, on_one_thread
from ..core.samples.evidence import Evidence
from ..sampling.mixture import Component, Mixture
from ..sampling.subset_simulation import reliability_index
from . import designs
from .error import SurrogateError, measure_error
from .failure_region import SEARCH_CALLS, FailureRegion, find_failure
from .kriging.metamodel import Surrogate
from .kriging.smooth_fit import CHOICE_GROWTH
from .missing_modes import unexplained_failures
from .residuals import NoisySurrogate

# With fewer effective failing candidates than the first count, the failure region has moved. With
# more than the second, a closer fit of it is not worth its time.
_FAILING = (100, 600)
_WIDE_SHARE = 0.4  # This share of the candidates is drawn in all directions.


@dataclass(frozen=True)
class Assessment:
    """Where a surrogate fails, and how far it can be trusted. Points are in Gaussian space."""

    region: FailureRegion | None  # It is None if the surrogate is not seen to fail.
    beta: float  # This is the reliability index, or a guess while nothing fails.
    candidates: Array
    error: SurrogateError  # It is measured at the candidates.
    evaluated: Array  # These are the evaluated points, or a draw of them for a large run.
    unexplained: Array  # These true failures fit in no mode of the surrogate.
    outside: Array  # These lie in none of its likely modes, though it may foresee them.
    explored_share: float  # Some call lies in this share of all planes as likely as failure.
    explored_corners: float  # This is the same share for modes that need two conditions at once.
    seen: int  # The evidence had so many evaluations.
    searched_at: int  # The surrogate had so many points when its modes were last sought.

    @property
    def doubtful(self) -> Array:
        """The failures that a poor surrogate leaves in doubt, even if it foresees them."""
        return np.unique(np.vstack([self.unexplained, self.outside]), axis=0)


def _candidates(
    surrogate: Surrogate,
    evidence: Evidence,
    region: FailureRegion | None,
    beta: float,
    rng: np.random.Generator,
) -> tuple[Array, SurrogateError]:
    """Draw points around failure and in all directions, and measure the error there."""
    space = evidence.problem.space
    wide = Component.isotropic(np.zeros(space.dimension), 1 + beta**2 / (space.dimension + 1))
    proposal = Mixture.even([wide])
    if region is not None:
        proposal = region.proposal.joined(proposal, _WIDE_SHARE)
    u = proposal.draw(SEARCH_CALLS, rng)
    u = u[np.abs(u).max(axis=1) < beta + designs.PAST_BETA]
    weights = np.exp(-proposal.log_ratio(u))
    return u, measure_error(surrogate, evidence.policy, space.to_physical(u), weights, rng)


def _effective_failures(error: SurrogateError) -> float:
    return kish_size(error.terms) if error.terms.any() else 0.0


@on_one_thread
def assess(
    surrogate: Surrogate,
    evidence: Evidence,
    rng: np.random.Generator,
    previous: Assessment | None = None,
    guessed_beta: float = designs.FIRST_BETA,
    search: tuple[Array, int] | None = None,
) -> Assessment:
    """Return the assessment. A `previous` one, before the last batch, spares most searches.

    `search` asks for a new search of the modes, with that residual noise and so many free calls.
    """

    def measured_in(region: FailureRegion | None) -> tuple[float, Array, SurrogateError]:
        beta = guessed_beta if region is None else reliability_index(region.probability)
        return beta, *_candidates(surrogate, evidence, region, beta, rng)

    region, searched_at = (previous.region, previous.searched_at) if previous else (None, 0)
    is_due = bool(search) or region is None or len(surrogate.x) >= CHOICE_GROWTH * searched_at
    if not is_due:
        beta, u, error = measured_in(region)
    if is_due or _effective_failures(error) <= _FAILING[0]:
        noise, calls = search or (surrogate.noise, SEARCH_CALLS)
        region = find_failure(NoisySurrogate(surrogate, noise), evidence, region, calls, rng)
        (beta, u, error), searched_at = measured_in(region), len(surrogate.x)
    if region is not None and _effective_failures(error) > _FAILING[0]:
        if _effective_failures(error) < _FAILING[1]:
            region = region.refitted(u, error.terms, rng)
        region = replace(region, probability=min(error.terms.sum() / SEARCH_CALLS, 1))
        beta = reliability_index(region.probability)
    evaluated = designs.in_gaussian_space(evidence, previous.seen if previous else 0, rng)
    if previous is not None:
        evaluated = np.vstack([previous.evaluated, evaluated])
    unexplained, outside = unexplained_failures(surrogate, evidence, region, rng)
    exploration = evaluated, unexplained, outside, *designs.explored_shares(evaluated, beta)
    return Assessment(region, beta, u, error, *exploration, len(evidence.x), searched_at)
