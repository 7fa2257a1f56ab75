"""What the next batch of true calls is for, and when to stop."""

from dataclasses import dataclass
from enum import Enum

from ..model.budget import BudgetedModel
from ..sampling.exploration import MIN_CALLS
from .assessment import Assessment

# Below this misclassified share and this error of the output, the indices err less than the noise
# of their sample.
_GOOD = (0.005, 0.01)
_FAIR = 0.03  # Thousands of true calls would not improve on this misclassified share.
POOR = 0.2  # A few hundred weighted calls can measure a bias of this share of Pf, and no less.
CONFIRMATIONS = 2  # So many batches in a row must leave the surrogate good.
# Some call must lie in these shares of all the planes and corners that are as likely as failure.
EXPLORED = (0.9, 0.95)
_MAX_FITTED = 800  # A fit costs the cube of its points, and gains little beyond so many.


class Step(Enum):
    """The next step of a study. The value of one that ends it is the reason that the user reads."""

    LEARN = "learn"
    WEIGH = "weigh"
    PROBE = "probe"
    CONVERGED = "the surrogate is good enough"
    SPENT = "the budget ran out"
    FULL = "the surrogate could take no more calls"
    SAMPLE = "the surrogate stayed in doubt, so importance sampling got the other calls"


@dataclass(frozen=True)
class Progress:
    """All that the choice of a step rests on."""

    evaluations: int
    calls: int  # These are the evaluations that this study made.
    remaining: int
    missing_probes: int  # The check still wants so many.
    good_batches: int  # So many in a row have left the surrogate good.
    doubt: float  # This share of Pf may be misclassified, or is decided by the noise.
    is_explored: bool  # It is true once the calls have looked far enough for other modes.
    unexplained: int
    has_region: bool  # It is true if the surrogate fails anywhere.


def can_sample(evaluations: int, calls: int, remaining: int) -> bool:
    """Tell whether a surrogate has little left to learn, and the calls suffice to do without it."""
    return evaluations >= _MAX_FITTED and remaining >= max(MIN_CALLS, calls)


def choose_step(now: Progress) -> Step:
    """Learn until the surrogate is good and checked. If it stays in doubt, draw true failures."""
    may_sample = can_sample(now.evaluations, now.calls, now.remaining)
    is_fair = may_sample and now.doubt <= _FAIR and not now.unexplained
    is_good = is_fair or (now.good_batches >= CONFIRMATIONS and not now.unexplained)
    if is_good and now.is_explored:
        return Step.PROBE if min(now.missing_probes, now.remaining) > 0 else Step.CONVERGED
    if not now.remaining:
        return Step.SPENT
    if may_sample and not is_good:
        return Step.SAMPLE
    is_full = now.calls >= _MAX_FITTED
    if (is_full or now.calls >= now.remaining) and now.has_region and now.doubt > POOR:
        return Step.WEIGH
    return Step.FULL if is_full else Step.LEARN


def is_good(assessment: Assessment, precision: float) -> bool:
    """Tell whether the errors are small enough. `precision` is the c.o.v. asked for, or 0."""
    error = assessment.error
    # An error of the output costs an index a third as much as an error of Pf.
    output_limit = max(_GOOD[1], 3 * precision)
    return error.misclassified < (precision or _GOOD[0]) and error.output < output_limit


def is_explored(assessment: Assessment, with_corners: bool = True) -> bool:
    """Tell whether the calls would have met another mode as likely as those that are known."""
    has_corners = assessment.explored_corners >= EXPLORED[1] or not with_corners
    return assessment.explored_share >= EXPLORED[0] and has_corners


def progress_of(
    assessment: Assessment, good_batches: int, model: BudgetedModel, probes: int
) -> Progress:
    """Return where a study stands, which wants at least `probes` calls."""
    error, calls, remaining = assessment.error, model.calls, model.remaining
    # Corners take twice the calls of planes. They get half of the budget at most, and none if the
    # check has its own probes, or the user asks to stop at a precision.
    with_corners = calls < remaining and not (probes or model.settings.precision)
    return Progress(
        assessment.seen,
        calls,
        remaining,
        probes - calls,
        good_batches,
        # Where the noise decides much, its distribution matters, and that is only a guess.
        error.misclassified + error.noisy_share / 2,
        is_explored(assessment, with_corners),
        len(assessment.unexplained),
        assessment.region is not None,
    )
