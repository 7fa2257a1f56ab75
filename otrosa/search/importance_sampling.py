"""Adaptive importance sampling from a Gaussian mixture, refitted after each round.

A round draws from a proposal q, and gives each failure the weight phi(u) / q(u). Its mean weight is
an unbiased estimate of Pf. The rounds are pooled by their precision.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._arrays import Array, normalized
from ..calls.budget import Stopped
from ..problem.pooling import pool
from ..problem.weighted import WeightedDraws
from ..proposal.mixture import Mixture
from ..proposal.mixture_fit import fit_mixture
from .limit_state import EvaluatedPoints, LimitState, stack

_SCHEDULE = (0.05, 0.13, 0.27, 0.55, 1.0)  # of the calls, once each round is done: they double
_START_SHARE = 0.05  # kept on the first mixture, so that an unlucky round cannot lose a mode


@dataclass(frozen=True)
class _Round:
    proposal: Mixture
    size: int
    failures: EvaluatedPoints


class ImportanceSampling:
    """Rounds on all the calls that are left. With a weight function, they estimate E[w(Y)]."""

    def __init__(self, limit_state: LimitState, start: Mixture) -> None:
        self._limit_state = limit_state
        self._start = start
        self._rounds: list[_Round] = []
        self.mixture = start

    def run(self) -> WeightedDraws | None:
        """None if no draw failed. If the run is stopped, the finished rounds stand."""
        model, estimate = self._limit_state.model, None
        calls, first = model.remaining, model.calls
        try:
            for done in _SCHEDULE:
                size = model.whole_blocks(first + int(done * calls) - model.calls, model.remaining)
                if size > 0:
                    estimate = self._draw_round(size)
        except Stopped as stop:
            if estimate is None:
                raise
            self._limit_state.end_early(stop)
        return estimate

    @property
    def proposal(self) -> Mixture:
        return self.mixture.defensive().joined(self._start, _START_SHARE)

    @property
    def failures(self) -> EvaluatedPoints:
        return stack([each.failures for each in self._rounds])

    def _draw_round(self, size: int) -> WeightedDraws | None:
        limit_state = self._limit_state
        proposal = self.proposal
        points = limit_state.evaluate(proposal.draw(size, limit_state.rng))
        self._rounds.append(_Round(proposal, size, points[points.failed]))
        failures = self.failures
        if not len(failures):
            return None
        # A row of this table holds the log-weights that one round's proposal gives to all failures.
        logs = np.array(
            [failures.log_target - r.proposal.log_ratio(failures.u) for r in self._rounds]
        )
        sizes = np.array([each.size for each in self._rounds])
        # The balance heuristic (Veach and Guibas): as if all were drawn from all the proposals.
        balanced = -special.logsumexp(np.log(sizes)[:, None] - logs, axis=0)
        estimate = self._pooled(logs, balanced)
        limit_state.trace(estimate.probability or 0.0)
        if limit_state.model.remaining:
            weights = np.exp(balanced - balanced.max())
            self.mixture = fit_mixture(failures.u, weights, limit_state.rng, self.mixture)
        return estimate

    def _pooled(self, logs: Array, balanced: Array) -> WeightedDraws:
        """A round's variance is judged on the failures of all: its own luck then hardly counts."""
        sizes = np.array([each.size for each in self._rounds])
        shares = special.softmax(np.log(sizes) - special.logsumexp(logs + balanced, axis=1))
        counts = np.array([len(each.failures) for each in self._rounds])
        estimates = [
            self._estimate(each, row[end - count : end])
            for each, row, count, end in zip(self._rounds, logs, counts, counts.cumsum())
            if count
        ]
        whole = pool(estimates, shares[counts > 0])
        # A round that met no failure counts as an estimate of 0.
        return replace(whole, probability=(whole.probability or 0) * float(shares @ (counts > 0)))

    def _estimate(self, drawn: _Round, log_weights: Array) -> WeightedDraws:
        weights = normalized(np.exp(log_weights - log_weights.max()))
        return self._limit_state.to_draws(
            drawn.failures,
            weights,
            probability=float(np.exp(special.logsumexp(log_weights)) / drawn.size),
            relative_error=float(np.sqrt(max(weights @ weights - 1 / drawn.size, 0))),
        )
