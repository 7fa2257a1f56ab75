"""One turn of the study's loop, for a table of runs that is the whole state.

Nothing is kept between turns. Each learns the surrogate anew, with a seed read from the runs.
"""

import hashlib

import numpy as np

from ..core.arrays import Array, distinct_rows, finite_rows
from ..core.messages import FailureNotFoundError, Message, Remedy
from ..core.samples.contents import Contents
from ..core.samples.evidence import Evidence
from . import designs
from .answer import answer
from .assessment import Assessment, assess
from .batches import propose
from .fitting import fit
from .kriging.metamodel import Surrogate
from .outcome import Outcome
from .steps import Step, is_explored, is_good

EXTRAPOLATED = (
    "No run has failed: this answer rests on extrapolation, and its intervals are wide for that."
)
_MAX_PENDING = 400  # A batch allows for so many pending runs, at a cubed cost.


def _generator(*arrays: Array) -> np.random.Generator:
    content = b"".join(np.nan_to_num(each + 0.0).astype("<f8").tobytes() for each in arrays)
    return np.random.default_rng(int.from_bytes(hashlib.sha256(content).digest()[:8], "little"))


def obstacle(evidence: Evidence) -> str:
    """Return why no surrogate can be learnt from these runs, or an empty text."""
    dimension, usable = evidence.x.shape[1], finite_rows(evidence.values)
    fitted = -len(evidence.problem.copied_inputs)
    count, needed = len(distinct_rows(evidence.x[usable])), designs.fewest_points(dimension)
    if count < needed:
        return (
            f"A surrogate of {dimension} inputs needs at least {needed} different runs with an "
            f"output, and there are {count}."
        )
    if not np.ptp(evidence.values[usable, : fitted or None], axis=0).any():
        return "All the runs have the same output, so there is nothing to learn from."
    return ""


def learn_table(evidence: Evidence) -> tuple[Surrogate, Assessment]:
    """Return the surrogate of the runs and its assessment, which answer and proposals share."""
    if cause := obstacle(evidence):
        raise FailureNotFoundError(Remedy.PROPOSE_RUNS.after(cause))
    rng = _generator(evidence.x, evidence.values)
    surrogate = fit(evidence, rng)
    return surrogate, assess(surrogate, evidence, rng)


def _is_confirmed(assessment: Assessment, evidence: Evidence) -> bool:
    """Tell whether the surrogate is good, and runs have tried it in failure."""
    # With fewer failures, the error that a surrogate states in failure is a guess.
    return evidence.failed.sum() >= designs.SPARE_POINTS and is_good(assessment, 0.0)


def first_runs(evidence: Evidence, size: int, pending: Array) -> Array:
    """Return the inputs of a maximin design, for as long as there is no surrogate."""
    space, rng = evidence.problem.space, _generator(evidence.x, pending)
    taken = np.vstack([evidence.x, pending])
    u = space.to_gaussian(taken, rng) if len(taken) else taken
    return space.to_physical(designs.space_filling(u, size, designs.FIRST_BETA, rng))


def next_runs(
    surrogate: Surrogate, assessment: Assessment, evidence: Evidence, size: int, pending: Array
) -> Array:
    """Return the inputs of the next batch."""
    rng = _generator(evidence.x, pending)
    if len(pending):  # They may have been chosen among these very candidates.
        assessment = assess(surrogate, evidence, rng, assessment)
    is_sure, pending = _is_confirmed(assessment, evidence), pending[:_MAX_PENDING]
    batch = propose(surrogate, assessment, evidence, Step.LEARN, size, pending, rng, is_sure)
    return evidence.problem.space.to_physical(batch.u)


def table_outcome(surrogate: Surrogate, assessment: Assessment, evidence: Evidence) -> Outcome:
    """Return the answer. Its reason says whether more runs are worth making."""
    failures = int(evidence.failed.sum())
    found = answer(surrogate, assessment, evidence, _generator(evidence.values))
    if found is None:
        cause = "No run fails, and neither does their surrogate: check the threshold and its unit."
        if failures:
            cause = f"The surrogate does not fail, though {failures} of the runs do."
        raise FailureNotFoundError(Remedy.PROPOSE_RUNS.after(cause))
    doubts = {**({} if failures else {"surrogate.no-failure": EXTRAPOLATED}), **found.objections}
    draws = evidence.policy.with_invalid_notes(found.draws, found.outputs, evidence.values)
    has_converged = (
        not doubts and is_explored(found.assessment) and _is_confirmed(found.assessment, evidence)
    )
    if doubts:
        caveat = Message(next(iter(doubts)), " ".join(doubts.values()), Remedy.PROPOSE_RUNS)
        draws = draws.with_caveats(caveat)
        reason = "More runs are needed before these numbers can be relied on."
    elif has_converged:
        reason = "More runs are not worth making: the surrogate is good enough."
    else:
        reason = (
            "More runs would narrow the intervals, and look for other ways to fail: "
            f"{found.assessment.error}."
        )
    stand_in = found.stand_in if failures and not found.is_poor else None
    more = {"remedy": Remedy.PROPOSE_RUNS, "evidence": evidence, "stand_in": stand_in}
    return Outcome(Contents.of(draws, evidence.problem, **more), surrogate, has_converged, reason)
