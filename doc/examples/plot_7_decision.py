"""
From a run to a decision
========================

A steel bar carries a load. It can yield in tension, or buckle in compression. The reliability study
is a subset simulation: what should be done about its result?
"""

# %%
import openturns as ot
from openturns.viewer import View

import otrosa

ot.RandomGenerator.SetSeed(0)
inputs = {
    "load": ot.Normal(20.0, 28.0),  # kN; negative in compression
    "strength": ot.LogNormalMuSigma(300.0, 30.0).getDistribution(),  # MPa
    "modulus": ot.LogNormalMuSigma(210e3, 8e3).getDistribution(),  # MPa
    "diameter": ot.Normal(25.0, 0.6),  # mm
}
law = (getattr(ot, "JointDistribution", None) or ot.ComposedDistribution)(list(inputs.values()))
law.setDescription(list(inputs))
tension = "1000 * load / (strength * pi_ * diameter^2 / 4)"
buckling = "-1000 * load / (pi_^3 * modulus * diameter^4 / 64 / 730^2)"
model = ot.SymbolicFunction(list(inputs), [f"max({tension}, {buckling})"])
event = ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(law)), ot.Greater(), 1.0)
algo = ot.SubsetSampling(event)
algo.setMaximumOuterSampling(4000)
algo.setKeepSample(True)
algo.run()

sample = otrosa.refine(algo, 100)
analysis = otrosa.TargetConditionalSensitivity(sample)
print(analysis)

# %%
# The load decides. But there are two ways to fail, and the strength matters to only one of them.
modes = otrosa.FailureModes(sample)
print(modes)
view = View(modes.drawImportanceFactors())

# %%
# Which loads are safe?
view = View(analysis.drawFragility("load"))

# %%
# A mean load nearer to compression would hurt, and a wider spread of it even more.
what_if = otrosa.PerturbedLawSensitivity(sample)
print(what_if)
view = View(what_if.drawProbabilityAgainstShift("Spread"))

# %%
# A bar that is half a millimetre thicker:
thicker = type(law)([*list(inputs.values())[:3], ot.Normal(25.5, 0.6)])
print(f"Pf goes from {sample.getProbability():.1e} to {what_if.computeProbability(thicker):.1e}")

# %%
# Replacing the bar costs 1,000, and its failure a million. A test of an input is worth making if it
# costs less than this.
print(analysis.computeValueOfInformation(1e3, 1e6))
view = View(analysis.drawValueOfInformation(1e3, 1e6))
