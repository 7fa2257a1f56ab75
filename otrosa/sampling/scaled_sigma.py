"""Failures among normal draws of inflated spread, as in scaled-sigma sampling.

Only whether a point fails is read, so the unit and the shape of the output play no part. At the
spread s, a plane at the reliability index b takes the share Phi(-b / s) of the draws, in any
direction and with any number of inputs. For such relaxations of the density, see [Xian2023].
"""

import numpy as np
from scipy import special

from ..core.arrays import Array
from .limit_state import LimitState

_BETA_PER_SPREAD = 1.7  # At the widest spread, a plane at beta takes 4% of the draws.
# Once this share of a ladder has failed, a tenth to a fifth of its draws fail.
_LADDER_FAILURES = 0.03
_MASS_OUT_OF_REACH = 0.01  # The draws leave this share of Pf out of reach, as models break far out.


def widest_spread(beta: float) -> float:
    """Return the standard deviation at which a mode of this reliability index is often met."""
    return max(beta / _BETA_PER_SPREAD, 1)


def _failing(limit_state: LimitState, spreads: Array, beta: float) -> tuple[Array, Array]:
    """Return a draw at each spread, and which ones fail."""
    dimension = limit_state.dimension
    reach = -special.ndtri(_MASS_OUT_OF_REACH * special.ndtr(-beta) / (2 * dimension))
    u = spreads[:, None] * limit_state.rng.standard_normal((len(spreads), dimension))
    u = np.clip(u, -reach, reach)
    failed = limit_state.evaluate(u).failed
    limit_state.inflated.append((u, failed))
    return u, failed


def choose_spread(limit_state: LimitState, beta: float, size: int) -> tuple[float, Array]:
    """Return the least spread of a growing ladder at which failure is common, and its failures.

    It is no wider than that, as far failures are slow to lead back to the likely ones.
    """
    spreads = np.geomspace(1, widest_spread(beta), size)
    u, failed = _failing(limit_state, spreads, beta)
    rung = min(int(np.searchsorted(np.cumsum(failed), _LADDER_FAILURES * size + 1)), size - 1)
    return float(spreads[rung]), u[failed]


def inflated_failures(limit_state: LimitState, spread: float, beta: float, size: int) -> Array:
    """Return the failures among so many draws."""
    u, failed = _failing(limit_state, np.full(size, spread), beta)
    return u[failed]


def all_failures(limit_state: LimitState) -> Array:
    """Return the failures of all the batches of inflated spread so far."""
    failures = (u[failed] for u, failed in limit_state.inflated)
    return np.vstack([np.empty((0, limit_state.dimension)), *failures])
