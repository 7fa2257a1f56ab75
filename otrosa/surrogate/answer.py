"""A surrogate's answer: its failures, its Pf as true points correct it, and the error of that Pf.

The manual's theory page states the formula, term by term.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array, on_one_thread
from ..core.messages import Message
from ..core.samples.evidence import Evidence
from ..core.samples.weighted import WeightedDraws
from .assessment import Assessment
from .correction import Correction, reviewed
from .error import SurrogateError
from .failure_region import SEARCH_CALLS
from .failures import nominal_sample, sample_surrogate
from .kriging.form_choice import OutputFit
from .kriging.forms import Jump, KnownInput, Maximum
from .kriging.metamodel import Surrogate
from .missing_modes import missing_probability
from .residuals import NoisySurrogate
from .steps import POOR, is_explored

# The worst index errs by these parts of the misclassified share, as the benchmark measures. A
# smooth form errs here and there, whereas a border errs by whole regions.
_INDEX_PER_ERROR = {"smooth": 0.07, "border": 0.25}
_POOR_INDEX = 0.04  # An error of this size changes the ranking of inputs.
_WORTH_A_NOTE = 0.02  # A noise, a jump or a correction below this share is not worth a note.


@dataclass(frozen=True)
class Answer:
    """A surrogate's failures, and how far to trust them."""

    draws: WeightedDraws
    outputs: Array  # This is the table of outputs of the draws.
    stand_in: NoisySurrogate
    assessment: Assessment
    index_error: float  # The worst index should err by this much.
    is_poor: bool
    is_blind: bool  # It is true if the calls would as likely have missed a mode as met it.

    @property
    def objections(self) -> dict[str, str]:
        """The reasons why the answer is too rough to sign, by their codes."""
        assessment, wide = self.assessment, "modes may be missing, and the intervals allow for that"
        doubts = {}
        if self.is_poor:
            doubts["surrogate.poor"] = f"The surrogate is poor: {assessment.error}."
        if count := len(assessment.unexplained):
            doubts["surrogate.unexplained-failures"] = (
                f"The surrogate does not explain {count} of the true failures, so {wide}."
            )
        if self.is_blind:
            doubts["surrogate.unexplored"] = (
                "The calls reached the distance of failure in only "
                f"{assessment.explored_share:.0%} of the directions, so failure {wide}."
            )
        return doubts


@on_one_thread
def answer(
    surrogate: Surrogate,
    assessment: Assessment,
    evidence: Evidence,
    rng: np.random.Generator,
    precision: float = 0.0,
    trusts_run: bool = False,
) -> Answer | None:
    """Return the surrogate's answer, or None if it is not seen to fail.

    With `trusts_run`, the user has declined to look for modes that a finished run did not meet.
    """
    surrogate, assessment, check = reviewed(surrogate, assessment, evidence, 4 * SEARCH_CALLS, rng)
    region, error, run = assessment.region, assessment.error, evidence.draws
    sampled = region and sample_surrogate(surrogate, evidence.policy, region, error, precision, rng)
    if not sampled:
        return None
    draws, outputs, extrapolated = sampled
    # Errors of one sign would move Pf by the whole misclassified share, but they seldom all agree.
    std = min(error.misclassified, 1) / np.sqrt(2)
    draws, correction = _without_wild_variants(draws, std), Correction(1.0, std)
    if check is not None:
        correction = check.correction(draws.probability or 0.0, std, run, error.residual_std, rng)
    error = replace(error, misclassified=max(error.misclassified, correction.misclassified))
    draws = draws.rescaled(correction.factor)
    draws = draws.with_errors(surrogate=float(np.hypot(correction.std, extrapolated / 2)))
    nominal = nominal_sample(surrogate, evidence.policy, rng)
    if run and run.nominal and len(run.nominal.inputs) > len(nominal.inputs):
        nominal = run.nominal
    draws = replace(draws, nominal=nominal, levels=(run and run.levels) or draws.levels)
    expected = float(np.hypot(index_error(surrogate, error), correction.marginal_gap))
    found = Answer(
        described(draws, surrogate, error, evidence, correction.factor),
        outputs,
        NoisySurrogate(surrogate, error.residual_std, error.misclassified),
        replace(assessment, error=error),
        expected,
        expected > _POOR_INDEX
        or max(error.misclassified, draws.relative_error) > max(POOR, precision),
        not trusts_run and assessment.explored_share < 1 / 2,
    )
    return replace(found, draws=found.draws.with_missing(_missing(found, evidence, trusts_run)))


def index_error(surrogate: Surrogate, error: SurrogateError) -> float:
    """Return what the worst index should err by."""
    factor = _INDEX_PER_ERROR["border" if surrogate.is_border.any() else "smooth"]
    # An error of the output costs an index a third as much as an error of Pf.
    return factor * min(error.misclassified, 1) + _INDEX_PER_ERROR["smooth"] * error.output / 3


def _without_wild_variants(draws: WeightedDraws, std: float) -> WeightedDraws:
    """Drop the variants whose Pf is five standard deviations away.

    A small piece of an output can lose most of its points to the jackknife, and then go anywhere.
    """
    reach, own = np.exp(5 * np.hypot(std, draws.relative_error)), draws.probability or 0.0
    kept = (each for each in draws.variants if own / reach < (each.probability or 0) < own * reach)
    return replace(draws, variants=tuple(kept))


def _missing(found: Answer, evidence: Evidence, trusts_run: bool) -> float:
    """Return the probability of the modes that it may lack, or 0 if nothing hints at any."""
    assessment, surrogate = found.assessment, found.stand_in.surrogate
    is_poor = found.is_poor and not trusts_run
    failures = assessment.doubtful if is_poor else assessment.unexplained
    # An output that has shown several pieces may well have another.
    has_pieces = any(
        isinstance(fit.form, Maximum) and fit.form.latents[1:] for fit in surrogate.fits
    )
    is_unfinished = has_pieces and not trusts_run and not is_explored(assessment)
    if len(failures) or is_poor or is_unfinished or found.is_blind or not evidence.failed.any():
        unsure = min(assessment.error.misclassified, 1)
        # Calls that a surrogate this far off has guided can miss as much failure as they find.
        least = (found.draws.probability or 0.0) * (unsure == 1 and evidence.draws is None)
        return max(missing_probability(assessment.evaluated, failures, unsure), least)
    return 0.0


def _has_visible_jump(fit: OutputFit | KnownInput) -> bool:
    """Tell a jump from two sides that only fit better apart, and meet on their border."""
    form = fit.form
    if not isinstance(form, Jump):
        return False
    nearest = form.border.x[np.argsort(np.abs(form.border.mean(form.border.x)))[:10]]
    low, high = form.sides(np.column_stack([latent.mean(nearest) for latent in form.latents]))
    return bool(np.median(np.abs(high - low)) > _WORTH_A_NOTE * fit.spread)


def described(
    draws: WeightedDraws,
    surrogate: Surrogate,
    error: SurrogateError,
    evidence: Evidence,
    correction: float,
) -> WeightedDraws:
    """Return the draws with words on the surrogate, its correction and the output's oddities."""
    fitted, known = len(surrogate.x), len(evidence.x)
    source = f"{fitted:,} of {known:,}" if fitted < known else f"{known:,}"
    details = [f"The surrogate was learnt from {source} evaluations: {error}."]
    if abs(correction - 1) > _WORTH_A_NOTE:
        details.append(f"Weighted true points corrected its Pf by {correction - 1:+.0%}.")
    draws = replace(draws, method=f"a surrogate of {known:,} runs", details=tuple(details))
    return draws.with_notes(*_oddities(surrogate, error, evidence.problem.output_column))


def _oddities(surrogate: Surrogate, error: SurrogateError, column: int | None) -> Iterator[Message]:
    if column is not None and (rounding := surrogate.roundings[column]):
        text = f"The output is rounded, in steps of {rounding.step:.3g}, and so is the sample's."
        yield Message("note.rounding", text)
    if (noise := error.noise_level) > _WORTH_A_NOTE * error.spread:
        text = f"The output's noise has a standard deviation of about {noise:.2g} in failure."
        yield Message("note.noise", text)
    if any(_has_visible_jump(fit) for fit in surrogate.fits):
        text = "The output jumps: where it does, and its two sides, were learnt apart."
        yield Message("note.jump", text)
    if surrogate.plateaus:
        text = "Where the output is NaN, infinite or a huge penalty was learnt apart."
        yield Message("note.crashes", text)
