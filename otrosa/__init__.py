"""Reliability-oriented sensitivity analysis for OpenTURNS."""

from . import _legacy, usecases
from ._errors import FailureNotFoundError, UndefinedResultError
from ._warnings import (
    ChainMixingWarning,
    ConvergenceWarning,
    DominantWeightsWarning,
    OtrosaWarning,
    ProbabilityWarning,
    SetupWarning,
    SmallSampleWarning,
    SurrogateWarning,
)
from .analysis.failure_modes import FailureModes
from .analysis.global_indices import GlobalSensitivity
from .analysis.perturbed_law import PerturbedLawSensitivity
from .analysis.target_conditional import TargetConditionalSensitivity
from .calls.display import ProgressDisplay
from .calls.parallel import ParallelFunction
from .conditional.sample import ConditionalSample
from .density.fractional_copula import MaxEntropyFractionalCopula
from .density.fractional_density import MaxEntropyFractionalDensity
from .interaction.group_indices import InteractionSensitivity
from .problem.tilt import SmoothThreshold
from .samplers.failure import FailureSampler
from .samplers.refinement import refine
from .samplers.smc import AdaptiveSMC
from .samplers.surrogate import SurrogateSampler
from .samplers.tempered import TemperedSampler

__version__ = "0.1.0"

__all__ = [
    "AdaptiveSMC",
    "ChainMixingWarning",
    "ConditionalSample",
    "ConvergenceWarning",
    "DominantWeightsWarning",
    "FailureModes",
    "FailureNotFoundError",
    "FailureSampler",
    "GlobalSensitivity",
    "InteractionSensitivity",
    "MaxEntropyFractionalCopula",
    "MaxEntropyFractionalDensity",
    "OtrosaWarning",
    "ParallelFunction",
    "PerturbedLawSensitivity",
    "ProbabilityWarning",
    "ProgressDisplay",
    "SetupWarning",
    "SmallSampleWarning",
    "SmoothThreshold",
    "SurrogateSampler",
    "SurrogateWarning",
    "TargetConditionalSensitivity",
    "TemperedSampler",
    "UndefinedResultError",
    "refine",
    "usecases",
]

_legacy.register()
