"""A model whose batches are spread over any executor."""

from __future__ import annotations

import pickle
import threading
import uuid
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from typing import Any

import numpy as np
import openturns as ot

from .._arrays import Array, as_count, to_sample
from ..problem.event import as_function

_MOST_TASKS = 256
_worker = threading.local()


def _work(token: str, model: Any, rows: Array) -> Array:
    """One task. A worker unpickles the model once, and keeps it for the next tasks."""
    if isinstance(model, bytes):
        if getattr(_worker, "token", None) != token:
            _worker.function, _worker.token = pickle.loads(model), token
        model = _worker.function
    return np.array(model(to_sample(rows)))


class _Spreader(ot.OpenTURNSPythonFunction):
    def __init__(self, function: ot.Function, executor: Any, task_size: int | None) -> None:
        super().__init__(function.getInputDimension(), function.getOutputDimension())
        self.setInputDescription(list(function.getInputDescription()))
        self.setOutputDescription(list(function.getOutputDescription()))
        self._executor, self._task_size, self._token = executor, task_size, uuid.uuid4().hex
        self._model = function if isinstance(executor, ThreadPoolExecutor) else _pickled(function)

    def __deepcopy__(self, memo: Any) -> _Spreader:
        return self  # OpenTURNS copies functions freely, and an executor cannot be copied

    def _exec(self, point: Any) -> list[float]:
        return list(self._exec_sample([point])[0])

    def _exec_sample(self, sample: Any) -> Array:
        rows = np.array(sample, dtype=float).reshape(-1, self.getInputDimension())
        size = self._task_size or -(-len(rows) // _MOST_TASKS) or 1
        futures: list[Future[Array]] = []
        try:
            for start in range(0, len(rows), size):
                futures.append(
                    self._executor.submit(
                        _work, self._token, self._model, rows[start : start + size]
                    )
                )
            return np.vstack(
                [np.empty((0, self.getOutputDimension())), *(f.result() for f in futures)]
            )
        except BrokenExecutor as error:
            raise RuntimeError(
                f"A worker died, and its executor cannot go on ({error}). Start a new one and run "
                "again: with setCheckpointFile, no finished batch is repeated."
            ) from error
        finally:
            for future in futures:
                future.cancel()


def _pickled(function: ot.Function) -> bytes:
    try:
        return pickle.dumps(function)
    except Exception as error:
        raise TypeError(
            f"The model cannot be sent to other processes ({error}). Define its Python function "
            "at the top level of a module, not as a lambda or inside another function; or use a "
            "ThreadPoolExecutor."
        ) from error


class ParallelFunction(ot.Function):
    """An ``ot.Function`` that spreads each batch of points over an executor.

    Results do not depend on the number of workers. Scheduling and retries are the executor's.

    Parameters
    ----------
    function : ot.Function
        It must survive ``pickle``, unless the executor runs threads.
    executor : concurrent.futures.Executor
        For Dask, ``client.get_executor()``. Shutting it down is up to you.
    taskSize : int, optional
        Points per task. By default one, until a batch would make more than 256 tasks.

    Examples
    --------
    >>> from concurrent.futures import ProcessPoolExecutor
    >>> import openturns as ot, otrosa
    >>> with ProcessPoolExecutor(2) as pool:
    ...     model = otrosa.ParallelFunction(ot.SymbolicFunction(["a", "b"], ["a * b"]), pool)
    ...     print(model([[2.0, 3.0], [4.0, 5.0]]).asPoint())
    [6,20]
    """

    def __init__(self, function: ot.Function, executor: Any, taskSize: int | None = None) -> None:
        function = as_function(function, "function")
        if isinstance(executor, type) or not hasattr(executor, "submit"):
            raise TypeError(
                f"executor must be a running concurrent.futures.Executor, got {executor!r}. Pass "
                "ProcessPoolExecutor(8), or client.get_executor() for Dask."
            )
        size = None if taskSize is None else as_count(taskSize, "taskSize")
        super().__init__(_Spreader(function, executor, size))
