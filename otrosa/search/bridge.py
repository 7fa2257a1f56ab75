"""Importance sampling tied to Markov chains, for a mixture that may miss part of failure.

Chain rows that the mixture has not seen tell what it misses, so that neither a lost mode nor a
poor component biases the result (bridge sampling, after Meng and Wong).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._arrays import Array, kish_size
from .explorer import EvaluatedPoints, stack
from .mixture import Component, Mixture, denoised

_CHAIN_WORTH = 1.5  # the mean of a chain's states, in independent rows
_SAME_MODE = 0.7  # a cosine
_MOST_MODES = 600
_ITERATIONS = 30  # of the bridge's fixed point, which a few usually reach


def mode_directions(means: Array) -> Array:
    """Unit vectors toward the modes that these means of chains lean to, the surest first.

    Milder levels have lost far fewer modes than the last, and each of their chains shows one.
    """
    leanings = np.array([denoised(mean, _CHAIN_WORTH) for mean in means])
    units = leanings / (np.linalg.norm(leanings, axis=1, keepdims=True) + 1e-300)
    leaders: list[int] = []
    waiting = leanings.any(axis=1)
    while waiting.any() and len(leaders) < _MOST_MODES:
        leaders.append(int(waiting.argmax()))
        waiting &= units @ units[leaders[-1]] < _SAME_MODE
    if not leaders:
        return units[:0]
    labels = (units @ units[leaders].T).argmax(axis=1)
    groups = [means[labels == k] for k in np.unique(labels)]
    centres = np.array(
        [denoised(group.mean(axis=0), _CHAIN_WORTH * len(group) ** 0.5) for group in groups]
    )
    centres = centres[centres.any(axis=1)]
    return np.asarray(centres / np.linalg.norm(centres, axis=1, keepdims=True))


def along(directions: Array, failures: Array) -> Mixture:
    """A unit component in each direction, as far out as the failures go."""
    distance = np.median((failures @ directions.T).max(axis=1))
    shares = np.full(len(directions), 1 / len(directions))
    return Mixture([Component.unit(distance * each) for each in directions], shares)


@dataclass(frozen=True)
class Bridge:
    """Held-out chain rows against a proposal, from which `size` points are to be drawn."""

    proposal: Mixture
    size: int
    rows: EvaluatedPoints
    chains: Array
    log_ratios: Array

    @classmethod
    def of(cls, proposal: Mixture, size: int, rows: EvaluatedPoints, chains: Array) -> Bridge:
        labels = np.unique(chains, return_inverse=True)[1]
        return cls(proposal, size, rows, labels, proposal.log_ratio(rows.u))

    def _covered(self, log_ratios: Array, probability: float) -> Array:
        """The part of each point's mass that is left to the proposal's draws."""
        families = kish_size(np.bincount(self.chains).astype(float))
        return np.asarray(special.expit(log_ratios + np.log(probability * self.size / families)))

    def _chain_variance(self, covered: Array) -> float:
        """Relative. A mode that no held-out family met may still weigh as much as one of them."""
        counts = np.bincount(self.chains)
        sums = np.bincount(self.chains, covered - covered.mean()) / (covered.sum() + 1e-300)
        scale = len(counts) / max(len(counts) - 1, 1)
        return float(scale * sums @ sums + kish_size(counts.astype(float)) ** -2)

    def expected_variance(self, probability: float) -> float:
        covered = self._covered(self.log_ratios, probability)
        if not covered.mean() > 1 / len(covered):
            return np.inf
        squares = np.exp(2 * np.log(covered + 1e-300) - self.log_ratios) / probability
        return self._chain_variance(covered) + float(
            squares.mean() / covered.mean() ** 2 / self.size
        )

    def join(
        self, drawn: EvaluatedPoints, guess: float
    ) -> tuple[EvaluatedPoints, Array, Array, float, float]:
        """Rows of both kinds, their weights and labels, then Pf and its relative variance."""
        hits, probability = drawn[drawn.failed], guess
        logs = self.proposal.log_ratio(hits.u)
        for _ in range(_ITERATIONS):
            covered = self._covered(self.log_ratios, probability)
            terms = np.exp(np.log(self._covered(logs, probability) + 1e-300) - logs) / len(drawn)
            probability = float(terms.sum() / covered.mean())
        variance = self._chain_variance(covered) + 1 / kish_size(terms) - 1 / len(drawn)
        weights = np.r_[terms / probability, (1 - covered) / len(covered)]
        labels = np.r_[np.arange(len(hits)), len(hits) + self.chains]
        return stack([hits, self.rows]), weights, labels, probability, variance
