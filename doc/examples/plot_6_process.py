"""
A random process as the load
============================

A process event has no inputs to rank. In Karhunen-Loeve modes, the process becomes a few
independent standard normal coefficients, and its excursion a threshold on its maximum.
"""

# %%
import numpy as np
import openturns as ot
from openturns.viewer import View

import otrosa

ot.RandomGenerator.SetSeed(0)
mesh = ot.IntervalMesher([50]).build(ot.Interval(0.0, 1.0))
expansion = ot.KarhunenLoeveP1Algorithm(mesh, ot.SquaredExponential([0.4], [1.0]), 1e-4)
expansion.run()
modes = np.array([np.ravel(mode) for mode in expansion.getResult().getScaledModesAsProcessSample()])

# %%
# The structure fails when the load, at any instant, exceeds its strength.


def overload(points):
    points = np.array(points)
    return (points[:, :-1] @ modes).max(axis=1, keepdims=True) - points[:, -1:]


inputs = ot.Normal([0.0] * len(modes) + [4.0], [1.0] * len(modes) + [0.4])
inputs.setDescription([f"mode {k + 1}" for k in range(len(modes))] + ["strength"])
model = ot.PythonFunction(len(modes) + 1, 1, func_sample=overload)
event = ot.ThresholdEvent(
    ot.CompositeRandomVector(model, ot.RandomVector(inputs)), ot.Greater(), 0.0
)

sampler = otrosa.FailureSampler(event)
sampler.run()
print(otrosa.TargetConditionalSensitivity(sampler))

# %%
# The load is split among its modes, so that no line shows its whole effect.
# The engineer's question is whether the load or the strength decides.
load = [f"mode {k + 1}" for k in range(len(modes))]
groups = otrosa.GroupSensitivity(sampler, {"load": load, "strength": ["strength"]})
print(groups)

# %%
# The load does: its values in failure are almost never its usual ones.
view = View(groups.drawIndices())
