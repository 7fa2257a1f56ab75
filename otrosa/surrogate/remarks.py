"""What a surrogate found out about the model, in words for the table."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._messages import Message
from ..harvest.evidence import Evidence
from ..kriging.form_choice import OutputFit
from ..kriging.forms import Jump, KnownInput
from ..kriging.metamodel import Surrogate
from ..problem.weighted import WeightedDraws
from .surrogate_error import SurrogateError

_VISIBLE = 0.02  # A noise, a jump or a correction below this share is not worth a note.


def _has_visible_jump(fit: OutputFit | KnownInput) -> bool:
    """Tell a jump from two sides that only fit better apart, and meet on their border."""
    form = fit.form
    if not isinstance(form, Jump):
        return False
    nearest = form.border.x[np.argsort(np.abs(form.border.mean(form.border.x)))[:10]]
    low, high = form.sides(np.column_stack([latent.mean(nearest) for latent in form.latents]))
    return bool(np.median(np.abs(high - low)) > _VISIBLE * fit.spread)


def described(
    draws: WeightedDraws,
    surrogate: Surrogate,
    error: SurrogateError,
    evidence: Evidence,
    correction: float,
) -> WeightedDraws:
    """Return the draws with words on the surrogate, its correction and the output's oddities."""
    learnt, known = len(surrogate.x), len(evidence.x)
    source = f"{learnt:,} of {known:,}" if learnt < known else f"{known:,}"
    details = [f"The surrogate was learnt from {source} evaluations: {error}."]
    if abs(correction - 1) > _VISIBLE:
        details.append(f"Weighted true rows corrected its Pf by {correction - 1:+.0%}.")
    draws = replace(draws, method=f"a surrogate of {known:,} runs", details=tuple(details))
    return draws.with_notes(*_oddities(surrogate, error, evidence.problem.output_column))


def _oddities(surrogate: Surrogate, error: SurrogateError, column: int | None) -> Iterator[Message]:
    if column is not None and (rounding := surrogate.roundings[column]):
        text = f"The output is rounded, in steps of {rounding.step:.3g}, and so is the sample's."
        yield Message("note.rounding", text)
    if (noise := error.noise_level) > _VISIBLE * error.spread:
        text = f"The output's noise has a standard deviation of about {noise:.2g} in failure."
        yield Message("note.noise", text)
    if any(_has_visible_jump(fit) for fit in surrogate.fits):
        text = "The output jumps: where it does, and its two sides, were learnt apart."
        yield Message("note.jump", text)
    if surrogate.plateaus:
        text = "Where the output is NaN, infinite or a huge penalty was learnt apart."
        yield Message("note.crashes", text)
