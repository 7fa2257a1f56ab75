"""A group of inputs as a single one: the normal score of its best score, which has its indices.

Scores are fitted on each half of the failures, and valued on the other. Their own law comes from
free draws, by importance sampling. The estimator of one input then does the rest.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import openturns as ot
from scipy import special

from .._arrays import Array, normalized, row_positions
from ..conditional.contents import Contents
from ..divergence.estimate import Estimate, widened
from ..divergence.functions import Divergence
from ..law.blocks import is_independent
from ..law.gaussian import GaussianSpace
from ..problem.weighted import WeightedDraws
from ..proposal.mixture import Component, Mixture
from ..proposal.mixture_fit import fit_mixture
from .estimator import IndexEstimator
from .group_scores import (
    Points,
    Score,
    candidate_scores,
    many_planes,
    moments,
    one_gaussian,
    output_slopes,
)

_DRAWS_PER_ROW = 3  # free draws for each effective failure, so that their noise adds little
_DRAWS = (8000, 40000)
_USUAL_SHARE = 0.4  # of those draws, from the law itself; the others are drawn around failure
_BINS = 40  # of a score, to compare it with others
_CLEAR_GAIN = 20  # in log-likelihood of all the rows, for a less simple score to take over
# In nats. A Gaussian leaves 0.4 beyond a plane, and up to 2.5 outside a sphere or in a corner.
_PLAIN = 0.7  # with less, no mixture is worth its time
_MOST_UNEXPLAINED = 3.0
_ROUGH_SHARE = 0.01  # of an index: what a score of Gaussians misses where failure is no plane
_TIE = 1e-9  # of a score's spread: the jitter that gives each row a place within an atom


def _tail_levels(scores: Array, reference: Array, weights: Array) -> Array:
    """The law's mass above each score, from weighted free draws."""
    order = np.argsort(-reference)
    above = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    return np.asarray(np.interp(-scores, -reference[order], above))


def _information(scores: Array, weights: Array, reference: Array, masses: Array) -> float:
    """Kullback and Leibler's divergence over bins, in which rows and free draws both fall."""
    edges = np.quantile(np.r_[scores, reference[: len(scores)]], np.arange(1, _BINS) / _BINS)
    p, q = (
        np.bincount(np.searchsorted(edges, values), normalized(each), _BINS)
        for values, each in ((scores, weights), (reference, masses))
    )
    return float(special.rel_entr(p, q)[q > 0].sum())


def _with_clusters(contents: Contents) -> WeightedDraws:
    """The draws, labelled where they are not independent: one column alone could not show it."""
    rows = contents.rows
    are_independent = len(rows.cluster_masses) == len(rows.weights)
    return replace(contents.positive, chains=None if are_independent else rows.clusters)


def _reference(law: ot.Distribution, space: GaussianSpace, around: Mixture, size: int) -> Points:
    """Free draws, with the weights that make them stand for the law."""
    rng = np.random.default_rng(1)
    usual = Mixture.even([Component.isotropic(np.zeros(space.dimension))])
    proposal = around.defensive().joined(usual, _USUAL_SHARE)
    u = proposal.draw(size, rng)
    x, weights = space.to_physical(u), np.exp(-proposal.log_ratio(u))
    # An atom loses its place in Gaussian space. The failures get a random one: so must these.
    return Points(x, u if law.isContinuous() else space.to_gaussian(x, rng), weights)


class _Input:
    """A group of one."""

    def __init__(self, contents: Contents, column: int) -> None:
        law, name = contents.distribution.getMarginal(column), contents.names[column]
        self._estimators = [
            IndexEstimator(Contents(replace(draws, inputs=draws.inputs[:, [column]]), law, (name,)))
            for draws in (_with_clusters(contents), *contents.draws.variants)
        ]

    def estimate(self, kind: str, divergence: Divergence) -> Estimate:
        return widened(*(getattr(each, kind)(divergence)[0] for each in self._estimators))


class _Halves:
    """What all groups share: the half of each failure, and what all the inputs show together.

    The failures' divergence KL from the law is log(1 / Pf). Less what a Gaussian mixture tells on
    held-out rows, that leaves their divergence from the mixture: `unexplained`. No group's law
    lies farther than this from the mixture's own marginal.
    """

    def __init__(self, contents: Contents) -> None:
        draws, rng = contents.positive, np.random.default_rng(0)
        self.labels = contents.rows.folds % 2  # whole clusters
        own, y = self.labels == 0, draws.outputs
        y = np.full(len(own), np.nan) if y is None else y
        self.slopes = [output_slopes(draws.inputs[k], y[k], draws.weights[k]) for k in (own, ~own)]
        self.unexplained, self.is_plain = 0.0, False
        if draws.probability is None or draws.tilt is not None:
            return
        u = GaussianSpace(contents.distribution, with_draws=False).to_gaussian(draws.inputs, rng)
        total, weights = -np.log(draws.probability), draws.weights

        def left_by(mixture: Mixture) -> float:
            return float(total - normalized(weights[~own]) @ mixture.defensive().log_ratio(u[~own]))

        self.unexplained = left_by(one_gaussian(u[own], weights[own]))
        self.is_plain = self.unexplained < _PLAIN
        if self.unexplained > _MOST_UNEXPLAINED:
            mixture = fit_mixture(u[own], weights[own], rng, chains=contents.rows.clusters[own])
            self.unexplained = min(left_by(mixture), left_by(many_planes(u[own], weights[own])))


class _ScoredGroup:
    """A group of several inputs."""

    def __init__(self, contents: Contents, columns: Sequence[int], shared: _Halves) -> None:
        halves, self._rough_share = shared.labels, 0.0 if shared.is_plain else _ROUGH_SHARE
        self._contents, self._columns, self._halves = contents, list(columns), halves
        self._rng = rng = np.random.default_rng(0)
        law, draws = contents.distribution.getMarginal(self._columns), contents.positive
        self._space = GaussianSpace(law, with_draws=False)
        self._failures = self._points(draws)
        parts = [self._failures[halves == k] for k in (0, 1)]
        mixtures = [[one_gaussian(part.u, part.weights)] for part in parts]
        if not shared.is_plain:
            for k, part in enumerate(parts):
                chains = contents.rows.clusters[halves == k]
                mixtures[k].append(many_planes(part.u, part.weights))
                mixtures[k].append(fit_mixture(part.u, part.weights, rng, chains=chains))
        size = int(np.clip(_DRAWS_PER_ROW * contents.rows.effective_size, *_DRAWS))
        table_rows = draws.nominal if draws.law_size else None  # they are the table's law
        if table_rows is not None:
            self._free, self._noise = self._points(table_rows), 0.0
        else:
            self._free = _reference(
                law, self._space, mixtures[0][-1].joined(mixtures[1][-1], 1 / 2), size
            )
            self._noise = contents.rows.effective_size / ((1 - _USUAL_SHARE) * size)
        usual = moments(self._free.x, self._free.weights)
        fitted = [
            candidate_scores(part, mixture, usual, each[self._columns])
            for part, mixture, each in zip(parts, mixtures, shared.slopes)
        ]
        self._scores, self._free_scores = self._best(list(zip(*fitted)), parts)
        is_normal = table_rows is None and (law.isContinuous() or is_independent(law))
        self._is_exact = is_normal and self._scores[0].tail is not None  # no free draw then counts

    def _points(self, draws: WeightedDraws) -> Points:
        x = draws.inputs[:, self._columns]
        return Points(x, self._space.to_gaussian(x, self._rng), draws.weights)

    def _best(
        self, candidates: Sequence[Sequence[Score]], parts: Sequence[Points]
    ) -> tuple[Sequence[Score], list[Array]]:
        """The pair of scores that tells most on the other halves, with its values at free draws."""
        best, most = None, -np.inf
        for pair in candidates:
            free = [score.of(self._free) for score in pair]
            told = sum(
                _information(score.of(other), other.weights, values, self._free.weights) / 2
                for score, other, values in zip(pair, parts[::-1], free)
            )
            if best is None or told > most + _CLEAR_GAIN / self._contents.rows.effective_size:
                best, most = (pair, free), told
        assert best is not None
        return best

    def _as_one_input(self, draws: WeightedDraws, points: Points, used: Array) -> IndexEstimator:
        """`used` tells which half's score each row gets."""
        levels = np.empty(len(used))
        for k, (score, free) in enumerate(zip(self._scores, self._free_scores)):
            if self._is_exact and score.tail:
                levels[used == k] = score.tail(score.of(points[used == k]))
                continue
            rng, tie = np.random.default_rng(k), _TIE * (np.abs(free).max() or 1)
            free = free + tie * rng.random(len(free))
            values = score.of(points[used == k]) + tie * rng.random(np.sum(used == k))
            levels[used == k] = _tail_levels(values, free, self._free.weights)
        inputs = -special.ndtri(np.clip(levels, 1e-300, 1 - 1e-16))[:, None]
        single = replace(draws, inputs=inputs, outputs=None, variants=())
        return IndexEstimator(Contents(single, ot.Distribution(ot.Normal()), ("score",)))

    @cached_property
    def _estimators(self) -> list[IndexEstimator]:
        """Held out, then on the rows that made each score, then on a surrogate's variants."""
        main = _with_clusters(self._contents)
        found = [
            self._as_one_input(main, self._failures, h) for h in (1 - self._halves, self._halves)
        ]
        for variant in main.variants:
            places = row_positions(variant.inputs, main.inputs)
            used = np.where(places < 0, np.arange(len(places)) % 2, 1 - self._halves[places])
            found.append(self._as_one_input(variant, self._points(variant), used))
        return found

    def estimate(self, kind: str, divergence: Divergence) -> Estimate:
        """A score errs low on new rows, and high on its own."""
        held_out, own, *variants = (getattr(e, kind)(divergence)[0] for e in self._estimators)
        if np.isinf(held_out.value):
            return held_out
        # As for one input, the bracket is widened by half: both of its ends miss some detail.
        missed = max(own.point() - held_out.point(), 0) / 2 + self._rough_share * held_out.point()
        high = max(held_out.high, own.high) + (missed if np.isfinite(missed) else 0)
        deviation = held_out.deviation * (1 if self._is_exact else float(np.sqrt(1 + self._noise)))
        return widened(replace(held_out, high=high, deviation=deviation), *variants)


class GroupIndices:
    """The estimates of several groups, and which of them a poor score may have lowered."""

    def __init__(self, contents: Contents, groups: Sequence[Sequence[int]]) -> None:
        shared = _Halves(contents)
        self._groups = [
            _ScoredGroup(contents, columns, shared) if columns[1:] else _Input(contents, *columns)
            for columns in groups
        ]
        is_poor = shared.unexplained > _MOST_UNEXPLAINED
        self.doubtful = [is_poor and len(columns) > 1 for columns in groups]

    def estimates(self, kind: str, divergence: Divergence) -> list[Estimate]:
        """`kind` is "target" or "sobol"."""
        found = [group.estimate(kind, divergence) for group in self._groups]
        return [
            replace(e, high=e.maximum) if is_poor else e for e, is_poor in zip(found, self.doubtful)
        ]
