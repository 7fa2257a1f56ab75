"""
Whether, and how badly
======================

In the paper's first example, the system fails when x1 exceeds 3, and the output then grows with
the size of x2. One input decides whether it fails, and the other how badly.
"""

import openturns as ot
from openturns.viewer import View

import otrosa

ot.RandomGenerator.SetSeed(0)
sampler = otrosa.FailureSampler(otrosa.usecases.Toy().event)
sampler.run()
analysis = otrosa.TargetConditionalSensitivity(sampler)
print(analysis)
View(analysis.drawTargetAgainstConditional())

# %%
# Failure moves x1 past 3, far into its own tail: its target index is near 1.
View(analysis.drawDensity("x1"))

# %%
# Given failure, the output follows x2 on both sides, so a correlation would see nothing.
View(analysis.drawCopula("x2"))
