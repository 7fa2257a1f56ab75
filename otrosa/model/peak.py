"""The peak of a solver's response, as a function that shows otrosa the whole response."""

from __future__ import annotations

from typing import Any

import numpy as np
import openturns as ot

from ..core.arguments import as_choice
from ..core.arrays import Array
from ..core.problem.event import as_function
from ..core.samples.responses import PEAKS, Reduction


class OtrosaPeak(ot.OpenTURNSPythonFunction):
    """The reduction. Its name tells the wiring that it is no solver."""

    def __init__(self, size: int, kind: str) -> None:
        super().__init__(size, 1)
        self._reduction = Reduction((), kind)
        self.setOutputDescription([f"{kind} of the response"])

    def _exec(self, y: Any) -> Array:
        return self._exec_sample([y])[0]

    def _exec_sample(self, y: Any) -> Array:
        return self._reduction(np.array(y, dtype=float))[:, None]  # argmax stops at a NaN.

    def _gradient(self, y: Any) -> Any:
        values = np.array(y, dtype=float)
        slopes = np.sign(values) if self._reduction.kind == "abs" else 1.0
        is_worst = np.arange(len(values)) == self._reduction.worst(values[None])
        return (slopes * is_worst)[:, None].tolist()


class _FlatField(ot.OpenTURNSPythonFunction):
    """The values of a field side by side, each named after its place."""

    def __init__(self, solver: Any) -> None:
        mesh, parts = solver.getOutputMesh(), list(solver.getOutputDescription())
        vertices, axes = np.array(mesh.getVertices()), list(mesh.getDescription())
        places = [f"vertex {k}" for k in range(len(vertices))]
        if vertices.shape[1] == 1:
            places = [f"{axes[0] if axes and axes[0] else 't'} = {t:.6g}" for t in vertices[:, 0]]
        names = [f"{part} at {at}" for at in places for part in parts] if parts[1:] else places
        super().__init__(solver.getInputDimension(), len(names))
        self._solver = solver
        self.setInputDescription(list(solver.getInputDescription()))
        self.setOutputDescription(names)

    def _exec(self, x: Any) -> Array:
        return self._exec_sample([x])[0]

    def _exec_sample(self, x: Any) -> Array:
        fields = self._solver(ot.Sample(x))
        return np.array([np.ravel(fields[k]) for k in range(fields.getSize())])


class PeakFunction(ot.Function):
    """The peak of a solver's response, as an ``ot.Function`` of one output.

    Any algorithm can run it. otrosa's own calls keep the whole response and learn it, which takes
    far fewer calls than the peak alone. A response with a NaN has no peak.

    Parameters
    ----------
    solver : ot.Function or ot.PointToFieldFunction
        It returns the values of a mesh, of a history, or of some members: 25,000 at most.
    kind : {"max", "min", "abs"}, default "max"
        The largest value, the least, or the largest in absolute value.

    Examples
    --------
    >>> import openturns as ot, otrosa
    >>> solver = ot.SymbolicFunction(["a", "b"], ["a + b", "a - b", "-3 * a"])
    >>> print(otrosa.PeakFunction(solver, "abs")([1.0, 0.5]))
    [3]
    """

    def __init__(self, solver: Any, kind: str = "max") -> None:
        self._kind, is_field = (
            as_choice(kind, "kind", tuple(PEAKS)),
            hasattr(solver, "getOutputMesh"),
        )
        self._solver = ot.Function(
            as_function(_FlatField(solver) if is_field else solver, "solver")
        )
        peak = ot.Function(OtrosaPeak(self._solver.getOutputDimension(), self._kind))
        super().__init__(ot.ComposedFunction(peak, self._solver))

    def setParameter(self, parameter: Any) -> None:
        """Set the `parameter` of the solver."""
        super().setParameter(parameter)
        self._solver.setParameter(parameter)  # A ParallelFunction runs this copy.

    def __reduce__(self) -> Any:
        return ot.Function, (ot.Function(self),)
