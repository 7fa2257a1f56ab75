"""
Where a launcher stage falls
============================

The fourth example asks why a spent stage would land far from its planned point. The model is
otrosa's own **stand-in** (see :class:`~otrosa.usecases.Launcher`), so these indices say nothing of
the paper's simulator, nor of a real launcher.
"""

import openturns as ot
from openturns.viewer import View

import otrosa

ot.RandomGenerator.SetSeed(0)
sampler = otrosa.FailureSampler(otrosa.usecases.Launcher().event)
sampler.run()
analysis = otrosa.TargetConditionalSensitivity(sampler)
print(analysis)

# %%
# The azimuth shapes ordinary misses most, yet has almost no part in the large ones.
View(analysis.drawIndices())

# %%
# The sampler goes down its levels, then spends most calls on importance sampling.
View(sampler.drawProgress())
