"""
A Persalys limit state
======================

A Persalys ``LimitState`` goes wherever an event does. This script needs the ``persalys`` module,
so the manual shows it without running it.
"""

import openturns as ot
import persalys

import otrosa

strength = persalys.Input("R", 0.0, ot.Normal(10.0, 0.8), "strength")
load = persalys.Input("S", 0.0, ot.Normal(4.0, 1.5), "load")
model = persalys.SymbolicPhysicalModel(
    "bar", [strength, load], [persalys.Output("margin")], ["R - S"]
)
state = persalys.LimitState("rupture", model, "margin", ot.Less(), 0.0)

sampler = otrosa.FailureSampler(state)
sampler.run()
analysis = otrosa.TargetConditionalSensitivity(sampler)
print(analysis)
