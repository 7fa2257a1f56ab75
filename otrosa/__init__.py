"""Reliability-oriented sensitivity analysis for OpenTURNS."""

from ._warnings import (
    ChainMixingWarning,
    ConvergenceWarning,
    DominantWeightsWarning,
    OtrosaWarning,
    ProbabilityWarning,
    SmallSampleWarning,
    SurrogateWarning,
)
from .analysis.nominal import GlobalSensitivity
from .analysis.sensitivity import TargetConditionalSensitivity
from .density.copula import MaxEntropyFractionalCopula
from .density.marginal import MaxEntropyFractionalDensity
from .problem.tilt import SmoothThreshold
from .sample.conditional import ConditionalSample
from .sampling.failure import FailureSampler
from .sampling.progress import ProgressDisplay
from .sampling.smc import AdaptiveSMC
from .sampling.tempered import TemperedSampler

__version__ = "0.1.0"
