"""A law taken apart: independent groups of inputs, or marginals and a copula."""

import openturns as ot

from .. import _compat
from .marginals import marginals_of


def is_independent(law: ot.Distribution) -> bool:
    """What the law says of itself."""
    return bool(law.getDimension() == 1 or law.hasIndependentCopula())


def is_joint(law: ot.Distribution) -> bool:
    """Whether the law was given as marginals and a copula."""
    return _compat.class_name(law) == "JointDistribution"


def with_normal_marginals(law: ot.Distribution) -> ot.Distribution:
    """The law of the normal scores of marginals joined by a copula."""
    return _compat.joint_distribution([ot.Normal()] * law.getDimension(), law.getCopula())


def independent_blocks(law: ot.Distribution) -> list[ot.Distribution]:
    """Consecutive groups of inputs that are independent of each other."""
    kind = _compat.class_name(law)
    if is_independent(law):
        return marginals_of(law)
    # Old releases free a collection with its owner, so `whole` must outlive the loop over it.
    if kind == "BlockIndependentDistribution":
        whole = _compat.downcast(law, ot.BlockIndependentDistribution())
        parts = list(whole.getDistributionCollection())
    elif is_joint(law) and _compat.class_name(law.getCopula()) == "BlockIndependentCopula":
        whole = _compat.downcast(law.getCopula(), _compat.find_class("BlockIndependentCopula")())
        marginals, parts = marginals_of(law), []
        for copula in whole.getCopulaCollection():
            parts.append(_compat.joint_distribution(marginals[: copula.getDimension()], copula))
            del marginals[: copula.getDimension()]
    else:
        return [law]
    return [block for part in parts for block in independent_blocks(part)]
