"""Reliability-oriented sensitivity analysis for OpenTURNS."""

from . import usecases
from ._messages import (
    ChainMixingWarning,
    ConvergenceWarning,
    DominantWeightsWarning,
    FailureNotFoundError,
    OtrosaWarning,
    ProbabilityWarning,
    SetupWarning,
    SmallSampleWarning,
    SurrogateWarning,
    UndefinedResultError,
)
from ._pickles import _blank as _blank
from ._version import __version__ as __version__
from .analysis.failure_modes import FailureModes
from .analysis.global_indices import GlobalSensitivity
from .analysis.groups import GroupSensitivity
from .analysis.interaction import InteractionSensitivity
from .analysis.parameter_uncertainty import ParameterUncertainty
from .analysis.perturbed_law import PerturbedLawSensitivity
from .analysis.reliability_design import ReliabilityDesign
from .analysis.target_conditional import TargetConditionalSensitivity
from .calls.parallel import ParallelFunction
from .calls.progress import ProgressDisplay
from .conditional.sample import ConditionalSample
from .decision.reassessment import reassess
from .density.fractional_copula import MaxEntropyFractionalCopula
from .density.fractional_density import MaxEntropyFractionalDensity
from .problem.tilt import SmoothThreshold
from .report.html_page import saveReport
from .report.persalys_study import addToStudy
from .samplers.failure import FailureSampler
from .samplers.refinement import refine
from .samplers.smc import AdaptiveSMC
from .samplers.surrogate import SurrogateSampler
from .samplers.table import TableSampler
from .samplers.tempered import TemperedSampler

__all__ = [
    "AdaptiveSMC", "ChainMixingWarning", "ConditionalSample", "ConvergenceWarning",
    "DominantWeightsWarning", "FailureModes", "FailureNotFoundError", "FailureSampler",
    "GlobalSensitivity", "GroupSensitivity", "InteractionSensitivity", "MaxEntropyFractionalCopula",
    "MaxEntropyFractionalDensity", "OtrosaWarning", "ParallelFunction", "ParameterUncertainty",
    "PerturbedLawSensitivity", "ProbabilityWarning", "ProgressDisplay", "ReliabilityDesign",
    "SetupWarning", "SmallSampleWarning", "SmoothThreshold", "SurrogateSampler", "SurrogateWarning",
    "TableSampler", "TargetConditionalSensitivity", "TemperedSampler", "UndefinedResultError",
    "addToStudy", "reassess", "refine", "saveReport", "usecases",
]  # fmt: skip
