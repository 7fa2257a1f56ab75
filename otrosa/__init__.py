"""Reliability-oriented sensitivity analysis for OpenTURNS."""

from . import usecases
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
from .analysis.nominal import GlobalSensitivity
from .analysis.sensitivity import TargetConditionalSensitivity
from .density.copula import MaxEntropyFractionalCopula
from .density.marginal import MaxEntropyFractionalDensity
from .interaction.sensitivity import InteractionSensitivity
from .problem.tilt import SmoothThreshold
from .sample.conditional import ConditionalSample
from .sampling.failure import FailureSampler
from .sampling.parallel import ParallelFunction
from .sampling.progress import ProgressDisplay
from .sampling.smc import AdaptiveSMC
from .sampling.surrogate import SurrogateSampler
from .sampling.tempered import TemperedSampler

__version__ = "0.1.0"

__all__ = [
    "AdaptiveSMC",
    "ChainMixingWarning",
    "ConditionalSample",
    "ConvergenceWarning",
    "DominantWeightsWarning",
    "FailureSampler",
    "GlobalSensitivity",
    "InteractionSensitivity",
    "MaxEntropyFractionalCopula",
    "MaxEntropyFractionalDensity",
    "OtrosaWarning",
    "ParallelFunction",
    "ProbabilityWarning",
    "ProgressDisplay",
    "SetupWarning",
    "SmallSampleWarning",
    "SmoothThreshold",
    "SurrogateSampler",
    "SurrogateWarning",
    "TargetConditionalSensitivity",
    "TemperedSampler",
    "usecases",
]
