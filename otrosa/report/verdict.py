"""Whether a study meets its target reliability index."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from ..analysis.parameter_uncertainty import ParameterUncertainty
from ..analysis.presentation import Analysis
from ..analysis.reliability_design import ReliabilityDesign
from ..conditional.contents import Contents


def study_key(contents: Contents | None) -> Any:
    """Return a value that is equal for the analyses of one run."""
    draws = contents and contents.draws
    return contents and draws and (contents.names, draws.probability, draws.inputs[0].tobytes())


def verdict(study: Contents, analyses: Sequence[Analysis], target: float) -> tuple[str, str]:
    """Return "met", "missed" or "open", and the sentence. The whole interval must agree."""
    index, level = study.draws.reliability_index(), analyses[0].getConfidenceLevel()
    high, low = -special.ndtri(study.draws.probability_bounds(level))
    own = [each for each in analyses if study_key(each._failures()) == study_key(study)]
    allowance = ""
    for each in own:
        if isinstance(each, ParameterUncertainty):
            interval, level = each.getReliabilityIndexInterval(), each.getConfidenceLevel()
            low, high = interval.getLowerBound()[0], interval.getUpperBound()[0]
            allowance = ", as laws were fitted on few observations"
    found = (
        f"The reliability index is {index:.2f}: between {np.floor(100 * low) / 100:.2f} and "
        f"{np.ceil(100 * high) / 100:.2f} with {100 * level:g}% confidence{allowance}."
    )
    if high < target:
        return "missed", f"The target of {target:g} is not met. {found}"
    if low < target and not allowance and any(isinstance(e, ReliabilityDesign) for e in own):
        return "open", f"The design is at the target of {target:g}, with no margin. {found}"
    if low < target:
        return "open", f"The target of {target:g} is neither clearly met nor missed. {found}"
    if study.draws.check_calls == 0:
        doubt = "No new run has looked for other failure modes."
    elif study.draws.caveats:
        doubt = "The study has warnings."
    else:
        return "met", f"The target of {target:g} is met. {found}"
    return "open", f"The target of {target:g} is not yet confirmed. {found} {doubt}"
