"""Rounds of importance sampling, each from a mixture refitted to all that came before."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, kish_size, normalized
from ..calls.budget import Stopped
from ..problem.weighted import WeightedDraws
from .explorer import EvaluatedPoints, Explorer, stack
from .mixture import Mixture, WeightedCloud, fit_mixture
from .planes import aimed
from .strata import StratifiedDraws

SCHEDULE = (0.05, 0.08, 0.14, 0.28, 0.45)  # of the calls left when the rounds begin
_HELD_OUT = 3  # one chain in as many judges the mixture
_FITTED_ROWS = 1500  # more rows only slow the fit
_FITTED_ROWS_PER_INPUT = 40
_HEAVIEST = 4  # no weight counts for more than twice this rank's: all_of_10 needs that
_TRUST = 3  # a weighted row outweighs as many seeds, whose modes have no true shares
_OUTPOST_SHARE = 0.06  # each, halved at every round: any_of_50 needs them
_MOST_OUTPOST_SHARE = 0.4
_UNSEEN_ROWS = 25  # few weights understate their own spread: all_of_10 needs the allowance
_CENTRED_SHARE = 0.25  # of the first round, and less later: sphere_100 needs a way out of bad seeds
_COSTLY_INPUTS, _SETTLED = 40, 0.08  # with so many inputs and this efficiency, growing wastes time
_JUDGES = 4000  # rows that rate a round; ten_branches gains by rating them
_LARGEST_LOG = 300  # short of overflow, once squared


@dataclass(frozen=True)
class Seeds:
    """Rows that show where to look, before any has a weight."""

    cloud: WeightedCloud
    held_out: Array
    outposts: tuple[Array, ...] = ()  # centres of modes that too few rows stand for

    @classmethod
    def of(cls, u: Array, chains: Array | None, weights: Array | None = None) -> Seeds:
        weights = normalized(np.ones(len(u)) if weights is None else weights)
        labels = np.arange(len(u)) if chains is None else np.unique(chains, return_inverse=True)[1]
        centred = (u - weights @ u) * weights[:, None]
        together = sum(np.square(np.bincount(labels, column)).sum() for column in centred.T)
        inflation = np.clip(together / max(np.square(centred).sum(), 1e-300), 1, len(u))
        return cls(
            WeightedCloud(u, weights, np.full(len(u), 1 / inflation)),
            labels % _HELD_OUT == _HELD_OUT - 1,
        )

    def joined(self, other: Seeds, share: float) -> Seeds:
        """Both sets, with this share of the weight on the other."""
        first, second = self.cloud, other.cloud
        cloud = WeightedCloud(
            np.vstack([first.u, second.u]),
            np.r_[(1 - share) * first.weights, share * second.weights],
            np.r_[first.counts, second.counts],
        )
        return Seeds(cloud, np.r_[self.held_out, other.held_out], self.outposts + other.outposts)

    def thinned(self, size: int, rng: np.random.Generator) -> Seeds:
        """About `size` rows: all the heavy ones, and a fair draw of the others."""
        cloud = self.cloud
        chance = np.minimum(cloud.weights * size, 1)
        keep = rng.random(len(chance)) < chance
        weights = normalized(cloud.weights[keep] / chance[keep])
        counts = np.minimum(cloud.counts[keep] / chance[keep], 1)
        return Seeds(WeightedCloud(cloud.u[keep], weights, counts), self.held_out[keep])

    def fit(self, start: Mixture | None, rng: np.random.Generator, grows: bool = True) -> Mixture:
        seeds = self.thinned(_FITTED_ROWS + _FITTED_ROWS_PER_INPUT * self.cloud.u.shape[1], rng)
        return fit_mixture(seeds.cloud, seeds.held_out & grows, start)


@dataclass(frozen=True)
class Round:
    proposal: Mixture
    size: int
    points: EvaluatedPoints  # those with a weight
    log_weights: Array
    spared: float  # the share of the variance that stratification removes

    @classmethod
    def drawn(cls, explorer: Explorer, proposal: Mixture, size: int) -> Round:
        draws = StratifiedDraws.of(proposal, size, explorer.rng)
        points = explorer.evaluate(draws.u)
        hits, weights = points[points.failed], np.zeros(size)
        logs = hits.log_target - proposal.log_ratio(hits.u)
        weights[points.failed] = np.exp(logs - logs.max(initial=-np.inf))
        return cls(proposal, size, hits, logs, draws.spared_share(weights))

    @property
    def efficiency(self) -> float:
        """Effective rows per call."""
        if not len(self.points):
            return 0.0
        return kish_size(np.exp(self.log_weights - self.log_weights.max())) / self.size


class ImportanceRounds:
    """Each round is an unbiased estimate; they are averaged by their precision."""

    def __init__(self, explorer: Explorer) -> None:
        self.explorer = explorer
        self.done: list[Round] = []
        self._total = explorer.model.remaining
        self._fitted: Mixture | None = None

    @property
    def has_rows(self) -> bool:
        return any(len(each.points) for each in self.done)

    def _sample(self, proposal: Mixture, size: int) -> None:
        self.done.append(Round.drawn(self.explorer, proposal, size))
        if self.has_rows:
            weights, scale = self._weights()
            self.explorer.note(float(np.exp(scale) * sum(part.sum() for part in weights)))

    def run(self, seeds: Seeds, count: int = len(SCHEDULE)) -> bool:
        """Go on until `count` rounds are done. False if stopped; finished rounds then stand."""
        try:
            for _ in range(len(self.done), count):
                if self.explorer.model.remaining:
                    self._advance(seeds)
        except Stopped as stop:
            if not self.has_rows:
                raise
            self.explorer.end_early(stop)
            return False
        return True

    def _advance(self, seeds: Seeds) -> None:
        """Refit the mixture, and draw the next round of the schedule."""
        model, number = self.explorer.model, len(self.done)
        if self.has_rows:
            weights = normalized(np.concatenate(self._weights()[0]))
            # One giant weight should earn a component, not take the whole mixture.
            weights = (
                np.minimum(weights, np.sort(weights)[-min(len(weights), _HEAVIEST)] * 2) + 1e-300
            )
            drawn = Seeds.of(np.vstack([each.points.u for each in self.done]), None, weights)
            known, new = seeds.cloud.size(seeds.cloud.weights), kish_size(weights)
            # The seeds keep a say, so that one unlucky round cannot drop a mode.
            seeds = drawn.joined(seeds, known / (known + _TRUST * new))
        is_settled = (
            self.explorer.dimension >= _COSTLY_INPUTS
            and self.has_rows
            and self.done[-1].efficiency > _SETTLED
        )
        self._fitted = seeds.fit(self._fitted, self.explorer.rng, grows=not is_settled)
        size = model.whole_blocks(int(SCHEDULE[number] * self._total) + 1, model.remaining)
        size = model.remaining if number == len(SCHEDULE) - 1 else min(size, model.remaining)
        proposal = aimed(self._fitted, *self.explorer.recent)
        share = min(_OUTPOST_SHARE * len(seeds.outposts), _MOST_OUTPOST_SHARE) / 2**number
        if size:
            proposal = proposal.defended().with_units(seeds.outposts, share)
            spread = seeds.cloud.weights @ np.square(seeds.cloud.u).mean(axis=1)
            self._sample(proposal.with_centred(spread, _CENTRED_SHARE / 4**number), size)

    def _weights(self) -> tuple[list[Array], float]:
        """By round, weights whose total estimates the mean of the target, over exp(scale)."""
        scale = max(each.log_weights.max(initial=-np.inf) for each in self.done)
        weights = [np.exp(each.log_weights - scale) for each in self.done]
        precisions = []
        for number, each in enumerate(self.done):
            # Judged on later rows, a round's share does not depend on its own luck.
            judges = [k for k in range(number + 1, len(self.done)) if len(weights[k])][-1:]
            judge = judges[0] if judges else number
            rows = self.done[judge].points[:_JUDGES]
            if not len(rows):
                precisions.append(0.0)
                continue
            own = np.exp(
                np.minimum(rows.log_target - each.proposal.log_ratio(rows.u) - scale, _LARGEST_LOG)
            )
            seen = weights[judge][: len(rows)] + 1e-300
            mean = weights[judge].sum() / self.done[judge].size
            precisions.append(each.size * mean / max(seen @ own / seen.sum(), mean))
        shares = np.array(precisions) / sum(precisions)
        sizes = [each.size for each in self.done]
        return [part * share / size for part, share, size in zip(weights, shares, sizes)], scale

    def to_draws(self, **more: Any) -> tuple[WeightedDraws, EvaluatedPoints]:
        by_round, scale = self._weights()
        weights = np.concatenate(by_round)
        variances = np.array(
            [
                max(part @ part - part.sum() ** 2 / each.size, 0)
                * each.size
                / max(each.size - 1, 1)
                for part, each in zip(by_round, self.done)
            ]
        )
        factors = (
            1 - np.array([each.spared for each in self.done]) + _UNSEEN_ROWS / kish_size(weights)
        )
        points = stack([each.points for each in self.done])[weights > 0]
        draws = self.explorer.to_draws(
            points,
            normalized(weights[weights > 0]),
            probability=float(np.exp(scale + np.log(weights.sum()))),
            relative_error=float(np.sqrt(variances @ factors) / weights.sum()),
            **more,
        )
        return draws, points
