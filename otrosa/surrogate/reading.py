"""Failure rows read off a surrogate, with variants of it that carry its error."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array
from ..problem.weighted import WeightedDraws
from ..search.limit_state import LimitState
from .doubt import pilot_run, proposal_around
from .emulator import Surrogate

_PILOT_CALLS = 15000  # finds the modes as surely as a default run
_FINAL_ROWS = 40000  # indices then err by about 0.005
_ROWS_PER_PRECISION, _MOST_ROWS = 4, 1_000_000  # over its square, they take half of its variance
_JACKKNIFE = 5
_NEGLIGIBLE = 0.002  # a doubt far below the noise of those rows, which spares the variants' time
_MOST_GROWTH = 30.0  # of the jackknife's gaps, toward the error that true rows show
_PROBED_ROWS = 2000
_FEWEST_ROWS = 100  # for a variant to be analysed


def read_off(
    limit_state: LimitState, surrogate: Surrogate, border: float, inside: float, inflation: float
) -> WeightedDraws | None:
    """None if the surrogate never fails. The last arguments are those of a Doubt."""
    model = limit_state.model
    pilot = pilot_run(model, surrogate, _PILOT_CALLS)
    if pilot is None:
        return None
    proposal = proposal_around(limit_state, pilot)
    wanted = _ROWS_PER_PRECISION / (model.settings.precision or 1) ** 2
    u = proposal.draw(int(np.clip(wanted, _FINAL_ROWS, _MOST_ROWS)), model.rng)
    x, ratios = limit_state.space.to_physical(u), np.exp(-proposal.log_ratio(u))

    def read(values: Array) -> WeightedDraws:
        terms = ratios * model.policy.failed(values)
        draws = WeightedDraws(
            x,
            model.policy.outputs(values),
            terms,
            probability=min(float(terms.mean()), 1.0) if pilot.probability != 1 else 1.0,
            relative_error=float(terms.std() / np.sqrt(len(terms)) / max(terms.mean(), 1e-300)),
            threshold=model.problem.threshold,
            output_name=model.problem.output_name,
        )
        return draws.select(terms > 0)

    mean = surrogate.mean(x)
    main, failed = read(mean), model.policy.failed(mean) & (ratios > 0)
    if not failed.any():
        return None
    variants = []
    if border + inside > _NEGLIGIBLE:
        gaps = _gaps(
            surrogate, x, mean, np.flatnonzero(failed)[:_PROBED_ROWS], inflation, model.rng
        )
        variants = [read(mean + gap) for gap in gaps]
    shifts = [(each.probability or 0) / (main.probability or 1) - 1 for each in variants]
    variance = main.relative_error**2 + np.square(shifts or 0).mean() + min(border, 1) ** 2 / 4
    return replace(
        model.declared(main, mean[failed]),
        relative_error=float(np.sqrt(variance)),
        nominal=pilot.nominal,
        levels=pilot.levels,
        variants=tuple(each for each in variants if len(each.inputs) >= _FEWEST_ROWS),
    )


def _gaps(
    surrogate: Surrogate,
    x: Array,
    mean: Array,
    probed: Array,
    inflation: float,
    rng: np.random.Generator,
) -> Array:
    """Plausible errors at x: the jackknife gives their shape, and at least their size."""
    groups = rng.permutation(len(surrogate.x)) % _JACKKNIFE
    with np.errstate(invalid="ignore"):
        gaps = np.array([surrogate.without(groups == k).mean(x) - mean for k in range(_JACKKNIFE)])
    gaps[~np.isfinite(gaps)] = 0
    expected = inflation * surrogate.deviation(x[probed]).mean(axis=0)
    growth = expected / (np.sqrt(np.square(gaps[:, probed]).mean(axis=0)).mean(axis=0) + 1e-300)
    return np.asarray(gaps * np.clip(growth, np.sqrt(_JACKKNIFE - 1), _MOST_GROWTH))
