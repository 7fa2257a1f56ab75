"""Runs under the Python that has Persalys; CI calls it, and pytest does not."""

import runpy
import warnings
from pathlib import Path

import numpy as np
import openturns as ot
from scipy import special

import otrosa

from helpers import close, linear_targets

warnings.simplefilter("error", otrosa.OtrosaWarning)
example = runpy.run_path(str(Path(__file__).parents[1] / "doc/examples/persalys_limit_state.py"))
state, sampler, analysis = example["state"], example["sampler"], example["analysis"]
index = 6 / 1.7
targets = linear_targets(index, np.array([0.8, 1.5]) / 1.7)
close(sampler.getResult().getProbabilityEstimate() / special.ndtr(-index), 1, 0.03)
close(analysis.getTargetIndices(), targets, 0.015)
assert list(analysis.getTargetIndices().getDescription()) == ["R", "S"]
for graph in (analysis.drawIndices(), analysis.drawDensity("R"), analysis.drawCopula("S")):
    assert graph.getDrawables()

surrogate = otrosa.SurrogateSampler(state)
surrogate.run()
close(otrosa.TargetConditionalSensitivity(surrogate).getTargetIndices(), targets, 0.015)
interactions = otrosa.InteractionSensitivity(state, sampler)
interactions.run()
assert interactions.getShapleyEffects()[1] > interactions.getShapleyEffects()[0]

subset = ot.SubsetSampling(sampler.getEvent())
(getattr(subset, "setKeepSample", None) or subset.setKeepEventSample)(True)
subset.run()
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    close(otrosa.TargetConditionalSensitivity(subset).getTargetIndices(), targets, 0.08)
assert hasattr(subset, "setKeepSample") or "hides its chains" in str(caught[0].message)
print(f"Persalys check passed on OpenTURNS {ot.__version__}")
