"""The part of a derivative that lies along a bound that moves, where no score exists.

Near the bound, the score fades out, and the mass that the law carries across each row takes its
place. That is exact where the model's chance of failure does not change within the cell.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from .._arrays import Array
from ..density.clusters import ClusteredRows

_WIDEST_SHARE = 0.95  # of the rows, in the widest cell
_WIDTHS = 9  # of cells, each half as wide as the one before
_SHAKY_ROWS = 100  # in a cell with fewer, their spread is itself unsure
_THINNEST = 1e-7  # of the law
_CONSISTENT = 2.8  # deviations between two cells' estimates; there are many comparisons
# From the bound to the cell's edge. The second is exact too where that chance has a slope.
_FADES = (np.polynomial.Polynomial([0, 1]), np.polynomial.Polynomial([0, 4, -3]))


def with_bound(
    terms: Array,
    scores: Array,
    flows: Array,
    largest: float,
    rows: ClusteredRows,
    is_dependent: bool,
) -> Array:
    """The terms, from the widest cell that narrower ones confirm (Lepski).

    The normal `scores` are negative toward the bound. `flows` tell how fast the mass between the
    bound and each row grows. A cell takes at most the share `largest` of the law.
    """
    levels, order = special.ndtr(scores), np.argsort(scores)
    widest = levels[order][np.searchsorted(np.cumsum(rows.weights[order]), _WIDEST_SHARE)]
    widest = float(np.clip(widest, _THINNEST, largest))

    def estimate(degree: int, halvings: int) -> Array:
        width, fade = widest / 2**halvings, _FADES[degree]
        places = np.minimum(levels / width, 1)
        return np.where(
            places < 1, fade(places) * terms + fade.deriv()(places) * flows / width, terms
        )

    found = {}
    for key in np.ndindex(len(_FADES), _WIDTHS):
        values = estimate(*key)
        # An empty cell is no sure one: a row might have fallen there.
        unseen = abs(flows[order[0]]) * 2 ** sum(key) / widest / rows.effective_size
        count = rows.effective_size * rows.weights @ (levels < widest / 2 ** key[1])
        variance = rows.variance(values) * (1 + _SHAKY_ROWS / count if count else 1)
        found[key] = rows.weights @ values, np.hypot(np.sqrt(variance), unseen)
    confirmed = [
        key
        for key, (value, _) in found.items()
        if all(
            abs(value - other) <= _CONSISTENT * error
            for (degree, halvings), (other, error) in found.items()
            if degree >= key[0] and halvings >= key[1]
        )
    ]
    degree, halvings = min(confirmed, key=lambda key: found[key][1], default=(1, _WIDTHS - 1))
    # Narrower still, so that its noise covers its bias. A copula packs the rows toward the bound.
    return estimate(max(degree, is_dependent), halvings + 1 + is_dependent)
