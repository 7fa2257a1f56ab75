"""A run's own rows against a surrogate learnt from them: whichever is surer answers."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, finite_rows, row_positions
from ..conditional.contents import Contents
from ..density.clusters import FOLDS
from ..harvest.known import Known
from ..problem.pooling import compare
from ..problem.weighted import WeightedDraws
from ..search.limit_state import LimitState
from .doubt import assess, inflation_of, inside_error
from .emulator import Surrogate, learn_from_many
from .reading import read_off

_FEWEST_FAILURES = 20  # distinct ones, to judge a surrogate on
_PLAIN_ERROR = 0.7  # over the root of the effective size: what the run's own indices err by
_MOST_ERROR = 0.06  # however few those rows; beyond, the variants no longer hold the truth
_MOST_JUDGED = 40000  # rows; more only cost time


@dataclass(frozen=True)
class Verdict:
    draws: WeightedDraws
    is_sharpened: bool
    rows: Array | None = None  # the known rows that the surrogate learnt from


def sharpened(limit_state: LimitState, known: Known, plain: WeightedDraws) -> Verdict:
    """No call is made. A note for the table says which rows answer, and why."""

    def kept(cause: str) -> Verdict:
        note = f"These are true rows alone, with no surrogate: {cause}."
        return Verdict(replace(plain, notes=(*plain.notes, note)), False)

    problem, policy = limit_state.problem, limit_state.model.policy
    failed = policy.failed(known.values) & (known.weights > 0)
    if len(np.unique(known.x[failed], axis=0)) < _FEWEST_FAILURES:
        return kept("too few failures were kept with their outputs to check one")
    size = Contents(plain, problem.distribution, problem.names).rows.effective_size
    limit = min(_PLAIN_ERROR / np.sqrt(size), _MOST_ERROR)
    surrogate, rows = learn_from_many(problem, known.x, known.values, limit_state.rng)
    check = _HeldOut.of(limit_state, surrogate, known, rows)
    errors = (
        f"on true rows that it had not seen, it put {min(check.border, 1):.1%} of Pf on the wrong "
        f"side, and erred by {check.inside:.1%} of the output's spread in failure"
    )
    if check.border + check.inside > limit:
        return kept(f"one was tried, but {errors}")
    draws = read_off(limit_state, surrogate, check.border, check.inside, check.inflation)
    if draws is None or not draws.probability or not plain.probability:
        return kept("one was tried, but its failure domain could not be sampled")
    probability = min(draws.probability * check.correction, 1.0)
    if compare(replace(draws, probability=probability), plain):
        return kept(f"one was tried, but its Pf of {probability:.2e} contradicts the run's")
    doubt = assess(limit_state, surrogate, draws, check.inflation)
    if doubt.border + doubt.inside > 2 * limit or draws.relative_error > plain.relative_error:
        return kept("one was tried, but it is unsure of regions where the run did not go")
    note = (
        f"The rows come from a surrogate learnt from {len(rows)} of {len(known.x)} evaluations: "
        f"{errors}. The intervals allow for that, but not for a failure mode that no call met."
    )
    result = replace(
        draws,
        probability=probability,
        relative_error=float(np.hypot(draws.relative_error, min(doubt.border, limit) / 2)),
        variants=tuple(
            replace(each, probability=min((each.probability or 0) * check.correction, 1.0))
            for each in draws.variants
        ),
        nominal=plain.nominal or draws.nominal,
        levels=plain.levels or draws.levels,
        caveats=plain.caveats,
        notes=(*plain.notes, note),
    )
    return Verdict(result, True, rows)


@dataclass(frozen=True)
class _HeldOut:
    """Each weighted row, nominal ones too, as predicted without its whole family."""

    border: float  # the mass on the wrong side, over Pf
    inside: float
    inflation: float
    correction: float  # the true mass of failure over the predicted one

    @classmethod
    def of(
        cls, limit_state: LimitState, surrogate: Surrogate, known: Known, rows: Array
    ) -> _HeldOut:
        policy, rng = limit_state.model.policy, limit_state.rng
        # Copies of a row take the family of the last one, in which it matters most.
        families = known.families[::-1][row_positions(known.x, known.x[::-1])]
        labels = np.unique(families, return_inverse=True)[1]
        folds = rng.permutation(labels.max() + 1)[labels] % FOLDS
        failed = policy.failed(known.values)
        chance = np.minimum(_MOST_JUDGED / 2 / np.where(failed, failed.sum(), (~failed).sum()), 1)
        judged = np.flatnonzero((known.weights > 0) & (rng.random(len(failed)) < chance))
        x, values, failed = known.x[judged], known.values[judged], failed[judged]
        weights, mean, deviation = (
            (known.weights / chance)[judged],
            values.copy(),
            np.ones_like(values),
        )
        for k in np.unique(folds[judged]):
            blind, own = surrogate.without(folds[rows] == k), folds[judged] == k
            mean[own] = blind.mean(x[own])
            if (own & failed).any():
                deviation[own & failed] = blind.deviation(x[own & failed])
        predicted, mass = policy.failed(mean), weights @ failed
        compared = failed & finite_rows(values) & finite_rows(mean)
        errors = np.abs(mean[compared] - values[compared])
        return cls(
            float(weights @ (predicted != failed) / mass),
            float(
                inside_error(
                    limit_state.problem, values[compared], errors, weights[compared] / mass
                ).sum()
            ),
            inflation_of(errors, deviation[compared]),
            float(mass / max(weights @ predicted, 1e-300)),
        )
