"""
Dependent inputs, and a costly model
====================================

OpenTURNS' cantilever beam has a length that depends on its moment of inertia. Here it fails when
its tip sinks by more than 0.25, and is treated as a model too costly for more than 200 calls.
"""

import openturns as ot
from openturns.usecases.cantilever_beam import CantileverBeam
from openturns.viewer import View

import otrosa

ot.RandomGenerator.SetSeed(0)
beam = CantileverBeam()
deflection = ot.CompositeRandomVector(beam.model, ot.RandomVector(beam.distribution))
sampler = otrosa.SurrogateSampler(ot.ThresholdEvent(deflection, ot.Greater(), 0.25))
sampler.setMaximumCallsNumber(200)
sampler.run()
print(sampler.getStopReason())

# %%
# The indices of L and I each include what the input tells about the other.
analysis = otrosa.TargetConditionalSensitivity(sampler)
print(analysis)
View(analysis.drawTargetAgainstConditional())
