"""Reliability-oriented sensitivity analysis for OpenTURNS."""

from . import usecases
from ._version import __version__ as __version__
from .api.analyses.failure_modes import FailureModes
from .api.analyses.global_indices import GlobalSensitivity
from .api.analyses.groups import GroupSensitivity
from .api.analyses.interaction import InteractionSensitivity
from .api.analyses.parameter_uncertainty import ParameterUncertainty
from .api.analyses.perturbed_law import PerturbedLawSensitivity
from .api.analyses.reliability_design import ReliabilityDesign
from .api.analyses.target_conditional import TargetConditionalSensitivity
from .api.pickles import _blank as _blank
from .api.report.html_page import saveReport
from .api.report.persalys_study import addToStudy
from .api.sample import ConditionalSample
from .api.samplers.failure import FailureSampler
from .api.samplers.paper import AdaptiveSMC, TemperedSampler
from .api.samplers.refinement import reassess, refine
from .api.samplers.surrogate import SurrogateSampler
from .api.samplers.table import TableSampler
from .core.messages import (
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
from .core.problem.tilt import SmoothThreshold
from .core.progress import ProgressDisplay
from .model.parallel import ParallelFunction
from .model.peak import PeakFunction
from .sensitivity.density.fractional import MaxEntropyFractionalDensity
from .sensitivity.density.fractional_copula import MaxEntropyFractionalCopula

__all__ = [
    "AdaptiveSMC", "ChainMixingWarning", "ConditionalSample", "ConvergenceWarning",
    "DominantWeightsWarning", "FailureModes", "FailureNotFoundError", "FailureSampler",
    "GlobalSensitivity", "GroupSensitivity", "InteractionSensitivity", "MaxEntropyFractionalCopula",
    "MaxEntropyFractionalDensity", "OtrosaWarning", "ParallelFunction", "ParameterUncertainty",
    "PeakFunction", "PerturbedLawSensitivity", "ProbabilityWarning", "ProgressDisplay",
    "ReliabilityDesign", "SetupWarning", "SmallSampleWarning", "SmoothThreshold",
    "SurrogateSampler", "SurrogateWarning", "TableSampler", "TargetConditionalSensitivity",
    "TemperedSampler", "UndefinedResultError", "addToStudy", "reassess", "refine", "saveReport",
    "usecases",
]  # fmt: skip
