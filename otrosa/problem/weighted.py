"""Weighted rows: what every source produces and a ConditionalSample wraps."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from .._arrays import Array, error_factor
from .._messages import Message, UndefinedResultError
from .error_budget import ErrorBudget, reaching

NO_SCALAR_OUTPUT = (
    "a system or domain event has no scalar output. Name one with setOutputFunction on an "
    "otrosa sampler, or give its values as the outputSample of a ConditionalSample"
)


@dataclass(frozen=True)
class WeightedDraws:
    """Rows of the inputs' law given failure, or tilted by a weight function."""

    inputs: Array
    outputs: Array | None
    weights: Array
    chains: Array | None = None
    probability: float | None = None  # E[w(Y)] when tilted
    errors: ErrorBudget = field(default_factory=ErrorBudget)  # of the probability
    threshold: float | None = None
    tilt: Array | None = None  # w(Y) of each row; None for the failure indicator
    nominal: WeightedDraws | None = None  # rows of the unconditioned law
    levels: tuple[WeightedDraws, ...] = ()  # the same for milder thresholds, mildest first
    variants: tuple[WeightedDraws, ...] = ()  # the same under other plausible surrogates
    output_name: str = "Y"
    no_output_reason: str = NO_SCALAR_OUTPUT
    caveats: tuple[Message, ...] = ()
    notes: tuple[Message, ...] = ()  # facts for the table that are no cause for doubt
    method: str = ""  # This completes "From ..." in the table, and is empty for plain rows.
    details: tuple[str, ...] = ()  # The report gives these sentences on the method.
    origin: str = ""  # This sentence says where the points come from.
    checksums: tuple[str, ...] = ()  # Each names a file that was read.
    # So many new calls looked for failure modes that a run missed. It is None if no run is meant.
    check_calls: int | None = None
    law_size: float | None = None  # the effective rows of a table that stand for the law
    components: Array | None = None  # of a system, by row: 1 if it has failed, NaN if not known
    component_names: tuple[str, ...] = ()

    @property
    def relative_error(self) -> float:
        """The coefficient of variation of the probability."""
        return self.errors.total

    def select(self, mask: Array) -> WeightedDraws:
        """Some of the rows, with everything else unchanged."""
        if np.all(mask):
            return self
        columns = ("inputs", "outputs", "weights", "chains", "tilt", "components")
        present = [name for name in columns if getattr(self, name) is not None]
        return replace(self, **{name: getattr(self, name)[mask] for name in present})

    def rescaled(self, factor: float) -> WeightedDraws:
        """Multiply the probability, and those of the variants."""
        variants = tuple(each.rescaled(factor) for each in self.variants)
        return replace(
            self, probability=min((self.probability or 0) * factor, 1.0), variants=variants
        )

    def with_errors(self, **terms: float) -> WeightedDraws:
        """Add independent errors of the probability, named as in ErrorBudget."""
        return replace(self, errors=self.errors.plus(ErrorBudget(**terms)))

    def with_missing(self, probability: float) -> WeightedDraws:
        """Widen the error until the interval holds a further mode of that probability."""
        own = self.probability or 1.0
        return self.with_errors(missing_modes=reaching(min(own + probability, max(own, 1)) / own))

    def with_notes(self, *notes: Message) -> WeightedDraws:
        return replace(self, notes=(*self.notes, *notes))

    def with_caveats(self, *caveats: Message) -> WeightedDraws:
        """Each stands once."""
        return replace(self, caveats=tuple(dict.fromkeys([*self.caveats, *caveats])))

    def require_outputs(self, purpose: str) -> Array:
        """The outputs, or an error that says why there are none."""
        if self.outputs is None:
            raise UndefinedResultError(f"{purpose} cannot be had: {self.no_output_reason}.")
        return self.outputs

    @property
    def has_varying_outputs(self) -> bool:
        return self.outputs is not None and bool((self.outputs != self.outputs[0]).any())

    def require_varying_outputs(self) -> Array:
        """Return the outputs, or say why they give no conditional indices."""
        outputs = self.require_outputs("Conditional indices")
        if not self.has_varying_outputs:
            raise UndefinedResultError(
                f"Conditional indices are undefined: {self.output_name} is {outputs[0]:g} in every "
                "failure. Give an output that says how badly the system fails."
            )
        return outputs

    def require_probability(self, purpose: str) -> float:
        """The probability, or an error that says how to give it."""
        if self.probability is None:
            raise UndefinedResultError(
                f"{purpose} need the failure probability, which this sample lacks: give it as "
                "the probability argument of ConditionalSample."
            )
        return self.probability

    def probability_bounds(self, level: float) -> tuple[float, float]:
        """Return the confidence interval of the probability, which errs by a factor."""
        value = self.require_probability("Its bounds")
        factor = float(error_factor(self.relative_error, special.ndtri((1 + level) / 2)))
        return value / factor, min(value * factor, 1.0 if self.tilt is None else np.inf)

    def reliability_index(self) -> float:
        """-Phi^-1(Pf)."""
        if self.tilt is not None:
            raise UndefinedResultError("Reliability indices belong to an event, not to a weight.")
        return float(-special.ndtri(self.require_probability("Reliability indices")))
