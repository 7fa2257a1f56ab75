"""A few new calls, which tell whether the model still gives the outputs that are known of it."""

from collections.abc import Callable

import numpy as np

from ..core.arrays import ONE_STD_LEVELS, Array
from ..core.distributions.marginals import marginals_of
from ..core.problem.event import Problem

OLDEST = 8  # A run often starts at a centre where a parameter is idle, so one of so many is taken.
_SAME_OUTPUT = 1e-3  # A gap below this share of the outputs' spread would move no answer.
_NEARBY = 1e-9  # A point moves by this share of its distance, as a cache answers for the very one.
_REPEATS = 3  # So many runs measure the solver's noise at a point, and at so many points.
_NOISE_STDS = 4  # Noise passes this many such standard deviations at one point in 14.
CHECK_CALLS = 2 + _REPEATS**2  # This is the cost of a check at worst.


def nudged(problem: Problem, x: Array, rows: Array, rng: np.random.Generator) -> Array:
    """Return near copies of these rows of x, which no cache can answer for."""
    is_continuous = [dist.isContinuous() for dist in marginals_of(problem.distribution)]
    shares = _NEARBY * rng.uniform(0.5, 1, (len(rows), 1))
    return np.asarray(x[rows] + shares * is_continuous * (x.mean(axis=0) - x[rows]))


def has_changed(
    evaluate: Callable[[Array], Array],
    problem: Problem,
    x: Array,
    values: Array,
    rng: np.random.Generator,
) -> bool:
    """Tell whether the model contradicts these finite outputs, beyond its own noise.

    An early point, the last one and a typical failure are run again. Where one differs, it and its
    nearest neighbours are repeated, until one of them is within the noise.
    """
    spread = np.ptp(np.quantile(values, ONE_STD_LEVELS, axis=0), axis=0) / 2
    tolerance = _SAME_OUTPUT * spread + _NEARBY * np.abs(values)

    def again(rows: Array) -> Array:
        return evaluate(nudged(problem, x, rows, rng))

    rows = _telling_rows(problem, values)
    found = again(rows)
    # A run that crashes now says nothing of the outputs.
    excess = np.nan_to_num(np.abs(found - values[rows]) / (tolerance[rows] + 1e-300)).max(axis=1)
    if excess.max() <= 1:
        return False
    worst = int(excess.argmax())
    distances = np.square((x - x[rows[worst]]) / (x.std(axis=0) + 1e-300)).sum(axis=1)
    distances[rows[worst]] = -1
    runs = found[[worst]]
    suspects = list(np.argsort(distances)[:_REPEATS])
    for k, row in enumerate(suspects):
        runs = np.vstack([runs, again(np.full(_REPEATS - len(runs), row))])
        with np.errstate(invalid="ignore"):
            noise = np.nan_to_num(runs.std(axis=0, ddof=1))
            differs = np.abs(runs.mean(axis=0) - values[row]) > tolerance[row] + _NOISE_STDS * noise
        if not differs.any():
            return False
        # Equal runs prove that there is no noise, unless the outputs are rounded.
        is_exact = differs & (noise <= _SAME_OUTPUT * tolerance[row])
        if any(len(np.unique(column)) > 0.9 * len(column) for column in values.T[is_exact]):
            return True
        # A search for failure keeps the luckiest noise, so only its first points are a fair test.
        if _margin(problem, values[[row]]) > _margin(problem, runs) and not is_exact.any():
            suspects[k + 1 :] = range(k + 1, len(suspects))
        runs = runs[:0]
    return True


def _margin(problem: Problem, values: Array) -> float:
    return float(problem.criterion.margin(values).mean()) if problem.criterion else 0.0


def _telling_rows(problem: Problem, values: Array) -> Array:
    """Return an early run, the last one, and the median failure or else the nearest to one."""
    rows = [int(np.abs(values[:OLDEST] - values[0]).sum(axis=1).argmax()), len(values) - 1]
    if problem.criterion is not None:
        margins = problem.criterion.margin(values)
        rows.append(int(np.argsort(-margins)[np.sum(margins > 0) // 2]))
    return np.unique(rows)
