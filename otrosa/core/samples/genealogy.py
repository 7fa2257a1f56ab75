"""The ancestry of Markov chains, since those that descend from one particle are dependent.

The variance of a run is read from that genealogy, in the manner of [Lee2015].
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Array, kish_size

_MIN_FAMILIES = 12  # With fewer than three to a fold, the variance is itself too noisy.


def families(parents: Sequence[Array], rows: Array) -> Array | None:
    """Return a label for each point of the last step: its oldest ancestor that leaves enough."""
    labels = None
    for depth, parent in enumerate(reversed(parents)):
        rows = parent[rows]
        # Moves wear off an old bottleneck, but not one among parents or grandparents.
        if depth > 1 and kish_size(np.bincount(rows).astype(float)) < _MIN_FAMILIES:
            break
        labels = rows
    return labels


def relative_error(parents: Sequence[Array], kept: Sequence[Array]) -> float:
    """Return the c.o.v. of a product of shares, where ``kept[k]`` masks the points of step k.

    Each point's gap to its step's share is credited to its ancestor at the first step, which
    captures the correlation within chains and between steps.
    """
    origins = np.arange(len(kept[0]))
    totals, alone = np.zeros(len(origins)), 0.0
    for step, mask in enumerate(kept):
        origins = origins[parents[step - 1]] if step else origins
        gaps = (mask - mask.mean()) / mask.sum()
        totals += np.bincount(origins, gaps, len(totals))
        # Once few origins are left, their totals cancel: chains alone then give a floor.
        alone += np.square(np.bincount(parents[step - 1], gaps) if step else gaps).sum()
    return float(np.sqrt(max(np.square(totals).sum(), alone)))
