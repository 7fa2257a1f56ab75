"""What makes a sample too poor to analyse, or its intervals doubtful."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._messages import Message, Remedy, UndefinedResultError
from ..conditional.contents import FEWEST_ROWS, Contents
from ..density.clusters import FOLDS, ClusteredRows
from ..divergence.estimate import Estimate

_COMFORTABLE_SIZE = 100  # intervals are then about 0.1 wide on each side
_HEAVIEST = 5  # rows, which dominate if they weigh
_DOMINANCE = 10  # times their even share,
_DOMINANT_RANGE = (0.1, 0.6)  # kept within these shares of the whole
_STUCK = 0.15  # share of distinct rows; tuned chains give 0.3 or more
_FEW_FAMILIES = 8  # two to a fold
_LONG_CHAIN = 10  # rows
_UNMIXED = 1.3  # independent rows: a long chain that is worth no more has not moved


def require_enough_rows(rows: ClusteredRows) -> None:
    """Refuse a sample that could not fill its folds."""
    count = len(rows.distinct_masses)
    if count < FEWEST_ROWS:
        cause = (
            f"The sample has {count} distinct rows, and an analysis needs at least {FEWEST_ROWS} "
            "(a few hundred to be useful)."
        )
        raise UndefinedResultError(Remedy.MORE_ROWS.after(cause))


def require_enough_failures(contents: Contents) -> None:
    """The same; the failures of a table are called so."""
    if contents.remedy is Remedy.GIVE_LAW and len(contents.rows.distinct_masses) < FEWEST_ROWS:
        cause = (
            f"{contents.draws.origin} An analysis needs at least {FEWEST_ROWS} distinct failures."
        )
        raise UndefinedResultError(contents.remedy.after(cause))
    require_enough_rows(contents.rows)


def diagnose(rows: ClusteredRows, remedy: Remedy = Remedy.MORE_ROWS) -> list[Message]:
    """Warnings of few rows, dominant weights, and chains that do not mix."""
    caveats: list[Message] = []
    size, total = rows.effective_size, len(rows.weights)
    if size < _COMFORTABLE_SIZE:
        text = (
            f"The sample is worth only {size:.0f} independent rows, so the indices are rough "
            "and their intervals uncertain."
        )
        caveats.append(Message("sample.small", text, remedy))
    heaviest = float(np.partition(rows.weights, -_HEAVIEST)[-_HEAVIEST:].sum())
    if heaviest > np.clip(_DOMINANCE * _HEAVIEST / total, *_DOMINANT_RANGE):
        text = (
            f"{_HEAVIEST} of {total} rows carry {heaviest:.0%} of the weight: the proposal misses "
            "part of the failure domain, and the intervals may be too narrow."
        )
        caveats.append(Message("weights.dominant", text, remedy))
    if rows.chained and (fault := _chain_fault(rows)):
        text = (
            f"{fault[1]}, so failure modes may be missed or misweighted. Run more chains with a "
            "tuned step, or use FailureSampler."
        )
        caveats.append(Message(fault[0], text))
    return caveats


def _chain_fault(rows: ClusteredRows) -> tuple[str, str] | None:
    count, distinct, total = len(rows.cluster_masses), len(rows.distinct_masses), len(rows.weights)
    if distinct < _STUCK * total:
        return "chains.stuck", f"The chains are stuck: only {distinct} of {total} rows are distinct"
    if rows.is_cut:
        return "chains.few", f"With under {FOLDS} chains, errors come from stretches of them"
    is_unmixed = rows.effective_size < _UNMIXED * rows.cluster_count
    if count < _FEW_FAMILIES or (total >= _LONG_CHAIN * count and is_unmixed):
        return "chains.unmixed", f"The rows form {count} chains or families, which hardly mix"
    return None


def caveats_of(contents: Contents) -> list[Message]:
    """Those that came with the sample, then those that its rows show."""
    return [*contents.draws.caveats, *diagnose(contents.rows, contents.remedy)]


def unresolved(kind: str, estimates: Sequence[Estimate], names: Sequence[str]) -> list[Message]:
    """A warning for the indices that hang on regions which the rows do not resolve."""
    doubtful = [name for name, estimate in zip(names, estimates) if not estimate.resolved]
    text = (
        f"{kind} index of {', '.join(doubtful)}: this divergence depends on regions that the rows "
        "hardly resolve, so it has no upper bound and may be infinite. TotalVariation and "
        "Hellinger are safe."
    )
    return [Message("convergence.unbounded-index", text)] if doubtful else []
