"""The one door to the model: whole batches, a budget, a checkpoint, and a policy for NaN."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import openturns as ot

from .. import _compat
from .._arrays import Array, finite_rows
from ..problem.event import Problem
from .checkpoint import Checkpoint

POLICIES = ("Error", "Failed", "Safe")


class Stopped(Exception):
    """The stop callback, the time limit or the budget ended the run; the text says which."""


@dataclass(frozen=True)
class Settings:
    """What the user set, frozen for the length of a run."""

    budget: int
    block_size: int | None = None
    policy: str = "Error"
    checkpoint: str | None = None
    tag: str = ""
    time_limit: float = np.inf
    stop: Callable[[], bool] | None = None
    progress: Callable[[float], None] | None = None


class Model:
    """Evaluates a problem for one run, and remembers every batch."""

    def __init__(self, problem: Problem, settings: Settings, seed: int) -> None:
        self.problem, self.settings = problem, settings
        self.calls = 0
        self.batches: list[tuple[Array, Array]] = []
        self.trace: list[tuple[int, float]] = []  # calls made, and the probability reached
        self.expected_calls = settings.budget
        self._deadline = time.monotonic() + settings.time_limit
        self._reported = 0.0
        self._checkpoint = None
        if settings.checkpoint is not None:
            self._checkpoint = Checkpoint(settings.checkpoint, problem, settings.tag, seed)
            seed = self._checkpoint.seed
        self.rng = np.random.default_rng(seed)

    @property
    def remaining(self) -> int:
        return self.settings.budget - self.calls

    def whole_blocks(self, size: int, most: int) -> int:
        """A batch size that fills the user's blocks, if that stays within `most`."""
        block = self.settings.block_size or 1
        filled = -(-size // block) * block
        return filled if filled <= most else size

    def evaluate(self, x: Array) -> Array:
        """The table of outputs at x; NaN stays only where the policy allows it."""
        if len(x) > self.remaining:
            raise Stopped(f"the budget of {self.settings.budget} model calls ran out")
        block = self.settings.block_size or len(x)
        return np.vstack([self._evaluate_block(x[i : i + block]) for i in range(0, len(x), block)])

    def failed(self, values: Array) -> Array:
        """Which rows fail, NaN and infinite outputs being counted as the user chose."""
        valid = finite_rows(values)
        failed = np.full(len(values), self.settings.policy == "Failed")
        if valid.any():
            failed[valid] = self.problem.failed(values[valid])
        return failed

    def outputs(self, values: Array) -> Array | None:
        """The scalar output; a run without one ranks as the worst or the best outcome."""
        outputs = self.problem.outputs(values)
        if outputs is not None:
            sign = self.problem.comparison.sign if self.problem.comparison else 1.0
            worst = sign if self.settings.policy == "Failed" else -sign
            outputs[~np.isfinite(outputs)] = worst * np.inf
        return outputs

    def report(self, percentage: float) -> None:
        self._reported = max(self._reported, percentage)
        if self.settings.progress is not None:
            self.settings.progress(self._reported)

    def describe_reach(self) -> str:
        """How near to failure the run came."""
        problem = self.problem
        values = np.vstack([np.empty((0, problem.width)), *(batch for _, batch in self.batches)])
        values = values[finite_rows(values)]
        if problem.criterion is None or not len(values):
            return "no level was reached"
        nearest = float(problem.criterion.margin(values).max())
        if problem.comparison is None:
            return f"the level reached is a margin of {nearest:.6g}, where failure starts at 0"
        return (
            f"the level reached is {problem.output_name} = {problem.threshold_at(nearest):.6g}, "
            f"for a threshold of {problem.threshold:.6g}"
        )

    def _evaluate_block(self, x: Array) -> Array:
        settings = self.settings
        if settings.stop is not None and settings.stop():
            raise Stopped("the stop callback ended the run")
        if time.monotonic() > self._deadline:
            raise Stopped(f"the time limit of {settings.time_limit:g} s ended the run")
        values, missing = np.empty((len(x), self.problem.width)), np.ones(len(x), dtype=bool)
        if self._checkpoint is not None:
            missing = self._checkpoint.recall(x, values, keep_invalid=settings.policy != "Error")
        if missing.any():
            values[missing] = self._call(x[missing])
            if self._checkpoint is not None:
                self._checkpoint.record(x[missing], values[missing])
        self.calls += len(x)
        self.batches.append((x, values))
        invalid = ~finite_rows(values)
        if invalid.any() and settings.policy == "Error":
            point = ", ".join(
                f"{name} = {value!r}"
                for name, value in zip(self.problem.names, x[invalid][0].tolist())
            )
            raise RuntimeError(
                f"The model returned {values[invalid][0].tolist()} at {point} ({invalid.sum()} of "
                f"{len(x)} points of this batch are NaN or infinite). Repair the model, or say "
                "how such runs count with setInvalidOutputPolicy('Failed') or ('Safe')."
            )
        self.report(min(100.0 * self.calls / self.expected_calls, 99.9))
        return values

    def _call(self, x: Array) -> Array:
        try:
            return self.problem.evaluate(x)
        except Exception as error:
            # The exception keeps its type; the way back to the work done goes to the log.
            ot.Log.Warn(
                f"otrosa: the model raised {_compat.exception_text(error)[:200]}. The {self.calls} "
                "finished evaluations are in getInputHistory() and getOutputHistory()."
            )
            raise
