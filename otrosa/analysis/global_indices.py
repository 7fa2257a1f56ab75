"""Borgonovo's index on an ordinary sample."""

from functools import cached_property
from typing import Any

import openturns as ot

from .._arguments import as_labels, as_matrix, as_vector, as_weights, column_names
from .._messages import Message, warn
from ..conditional.columns import check_same_index
from ..density.clusters import ClusteredRows, looks_continuous
from ..display.table import Table
from ..divergence.estimate import Estimate
from ..divergence.functions import Divergence, TotalVariation, as_divergence
from ..indices.dependence import dependences
from ..indices.diagnostics import diagnose, require_enough_rows, unresolved
from .presentation import IndexAnalysis


class GlobalSensitivity(IndexAnalysis):
    """Borgonovo's delta: how much each input shapes the whole law of the output.

    Parameters
    ----------
    inputSample, outputSample : ot.Sample, array, list or data frame
        An ordinary sample of the inputs' law, and the scalar output of each row.
    weights, chains : sequence, optional
        As in :class:`ConditionalSample`.

    Raises
    ------
    ValueError
        If the sizes differ, a value is NaN, or a weight is negative.

    Examples
    --------
    >>> import openturns as ot, otrosa
    >>> ot.RandomGenerator.SetSeed(0)
    >>> case = otrosa.usecases.Quadratic()
    >>> x = case.distribution.getSample(5000)
    >>> [round(delta, 1) for delta in otrosa.GlobalSensitivity(x, case.model(x)).getIndices()]
    [0.5, 0.3]
    """

    def __init__(
        self, inputSample: Any, outputSample: Any, weights: Any = None, chains: Any = None
    ) -> None:
        inputs = as_matrix(inputSample, "inputSample")
        size, dimension = inputs.shape
        outputs = as_vector(outputSample, "outputSample", size, "inf")
        check_same_index(inputSample, outputSample, weights, chains)
        weights, chains = as_weights(weights, size), as_labels(chains, size)
        kept, names = weights > 0, column_names(inputSample)
        self._names = [f"X{i}" for i in range(dimension)] if not all(names) or not names else names
        self._columns = [*inputs[kept].T, outputs[kept]]
        self._weights, self._chains = weights[kept], None if chains is None else chains[kept]
        self._divergence: Divergence = TotalVariation()
        self._computed: list[Estimate] = []

    @cached_property
    def _rows(self) -> ClusteredRows:
        rows = ClusteredRows(
            self._columns, self._weights, self._chains, looks_continuous(self._columns[:-1])
        )
        require_enough_rows(rows)
        warn(*diagnose(rows))
        return rows

    def _estimates(self, kind: str) -> list[Estimate]:
        if not self._computed:
            self._computed = dependences(self._rows, self._divergence)
            warn(*unresolved(kind, self._computed, self._names))
        return self._computed

    def _caveats(self) -> list[Message]:
        return [*diagnose(self._rows), *unresolved("Global", self._computed, self._names)]

    def _facts(self) -> str:
        return f"{len(self._weights)} rows, effective size {self._rows.effective_size:.0f}"

    def _table(self) -> Table:
        title = f"Global sensitivity ({self._divergence.name})"
        return self._tabled(title, self._names, [self._column("Global")])

    def __repr__(self) -> str:
        return f"GlobalSensitivity({len(self._weights)} rows of {', '.join(self._names)})"

    def setDivergence(self, divergence: Any) -> None:
        """Choose how laws are compared.

        Parameters
        ----------
        divergence : str, ot.Function or callable
            As in :meth:`TargetConditionalSensitivity.setDivergence`; total variation by default.

        Raises
        ------
        ValueError
            If the name is unknown, or phi is not such a function.
        """
        self._divergence, self._computed = as_divergence(divergence), []

    def getIndices(self) -> ot.PointWithDescription:
        """The index of each input."""
        return self._point("Global")

    def getIndicesInterval(self) -> ot.Interval:
        """Confidence intervals of :meth:`getIndices`."""
        return self._interval("Global")
