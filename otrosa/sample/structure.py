"""Which rows of some draws are independent, given what their input law allows."""

from __future__ import annotations

import numpy as np
import openturns as ot

from ..density.rows import Rows
from ..law.marginals import marginals_of
from ..problem.draws import Draws


def rows_of(draws: Draws, distribution: ot.Distribution) -> Rows:
    """The rows of positive weight; their columns are the inputs, then the output if any."""
    draws = draws.select(draws.weights > 0)
    continuous = [marginal.isContinuous() for marginal in marginals_of(distribution)]
    columns = [*draws.inputs.T, *([] if draws.outputs is None else [draws.outputs])]
    return Rows(columns, draws.weights, draws.chains, np.flatnonzero(continuous).tolist())
