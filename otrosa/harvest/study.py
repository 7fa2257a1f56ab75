"""The problem that an OpenTURNS algorithm ran on, and the way back to physical space."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from .._arrays import Array, finite_rows, to_sample
from ..problem.event import as_problem
from ..problem.gaussian import student_freedom
from ..problem.laws import law_gap
from ..problem.marginals import marginals_of, values_at

USE_FAILURE_SAMPLER = "Run otrosa.FailureSampler(event) instead."


class Study:
    """Three views of one event.

    `ran` is the algorithm's own, perhaps in standard space; `problem` reads the same outputs,
    with the physical law and names; `recorder` holds the functions that saw physical inputs.
    """

    def __init__(self, algorithm: Any, event: Any) -> None:
        self.name = type(algorithm).__name__
        self.problem = self.recorder = self.ran = as_problem(algorithm.getEvent())
        self.is_standard = self.ran.is_standardized()
        if event is None:
            if self.is_standard:
                raise ValueError(
                    f"This {self.name} ran on a StandardEvent, which hides the physical inputs: "
                    "use ConditionalSample.Harvest(algorithm, event) with the original event."
                )
            return
        given = self.recorder = as_problem(event)
        self.is_standard = self.is_standard and not given.is_standardized()
        law = given.distribution
        gap = law_gap(
            self.ran.distribution, law.getStandardDistribution() if self.is_standard else law
        )
        if given.comparison and self.ran.comparison and given.comparison != self.ran.comparison:
            gap = "another threshold or operator"
        if gap:
            raise ValueError(f"event is not the one that this {self.name} ran on ({gap}).")
        self.problem = replace(self.ran, distribution=law, names=given.names)
        if given.output_column is None:
            self.problem = replace(self.problem, output_column=None)

    def physical(self, rows: Any) -> Array:
        """Rows of the algorithm's own event, as physical inputs."""
        return self.from_standard(rows) if self.is_standard else np.array(rows)

    def from_standard(self, rows: Any) -> Array:
        """Rows of OpenTURNS' standard space, as physical inputs."""
        self._check_discrete_maps()
        inverse = self.problem.distribution.getInverseIsoProbabilisticTransformation()
        return np.array(inverse(rows))

    def require_gaussian_standard_space(self) -> None:
        """Refuse runs whose moves took a standard space for Gaussian when it is not."""
        if student_freedom(self.problem.distribution) is not None:
            raise ValueError(
                f"{self.name} assumes a Gaussian standard space, and these inputs have a Student "
                f"one: its rows and probability are wrong. {USE_FAILURE_SAMPLER}"
            )
        self._check_discrete_maps()

    def _check_discrete_maps(self) -> None:
        law = self.problem.distribution
        scores = np.linspace(-4.51, 4.49, 91)
        for name, marginal in zip(
            self.problem.names, [] if law.isContinuous() else marginals_of(law)
        ):
            if marginal.isDiscrete():
                mapped = marginal.getInverseIsoProbabilisticTransformation()(to_sample(scores))
                if (np.array(mapped)[:, 0] != values_at(marginal, scores)).sum() > 2:
                    raise ValueError(
                        f"OpenTURNS {ot.__version__} maps the discrete input {name} wrongly from "
                        f"standard space, so this run is biased. {USE_FAILURE_SAMPLER}"
                    )

    def not_run(self) -> RuntimeError:
        return RuntimeError(
            f"This {self.name} has not been run, or its run did not finish: call run() first."
        )

    def require_finite(self, inputs: Array, values: Array) -> None:
        """Refuse outputs that OpenTURNS silently counted as safe."""
        invalid = ~finite_rows(values)
        if invalid.any():
            raise ValueError(
                f"The model returned NaN or infinite outputs in this {self.name} run (first at "
                f"{inputs[invalid][0].tolist()}), which OpenTURNS does not notice. Repair the "
                "model, or run otrosa.FailureSampler with setInvalidOutputPolicy."
            )
