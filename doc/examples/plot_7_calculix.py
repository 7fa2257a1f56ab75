"""
A finite-element solver: CalculiX
=================================

A tapered steel bracket carries a force at its tip, and fails if the tip sinks by more than 2.2 mm.
The model, in :doc:`calculix_bracket`, has the habits of a real one. The steel yields. The mesh
follows the length, so the deflection jumps by 3% where an element is added. Far past its collapse,
the solver diverges.

It needs CalculiX's command ``ccx``, from the package ``calculix-ccx`` on Debian. Where that is
missing, this page is built without results.
"""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import calculix_bracket
import openturns as ot
from openturns.viewer import View

import otrosa

ot.RandomGenerator.SetSeed(0)
folder = Path(tempfile.mkdtemp())  # in a real study, one that outlives the script

# %%
# Each call is a process of its own, so threads are enough to run several at once. With the
# checkpoint, a script that is killed and run again repeats no finished call.
with ThreadPoolExecutor(4) as pool:
    model = otrosa.ParallelFunction(calculix_bracket.model(), pool)
    sampler = otrosa.SurrogateSampler(calculix_bracket.event(model))
    sampler.setMaximumCallsNumber(200)
    sampler.setBlockSize(8)
    sampler.setInvalidOutputPolicy("Failed")  # no equilibrium means a collapse
    sampler.setCheckpointFile(folder / "bracket.calls", tag="four layers")
    sampler.run()

    # The same evaluations then lead to the lightest bracket with a reliability index of 4.2.
    # Its height and its thickness are in whole millimetres, and it has 70 mm of room.
    design = otrosa.ReliabilityDesign(
        sampler, calculix_bracket.distribution, [50, 6], [70, 14], cost=calculix_bracket.mass
    )
    design.setTargetReliabilityIndex(4.2)
    design.setStep(1.0)
    design.setMaximumCallsNumber(200)
    design.setBlockSize(8)
    design.setCheckpointFile(folder / "design.calls", tag="four layers")
    design.run()
print(sampler.getStopReason())

# %%
# The notes under the table say what the surrogate found out about the solver.
analysis = otrosa.TargetConditionalSensitivity(sampler)
print(analysis)
View(analysis.drawTargetAgainstConditional())

# %%
# The height and the thickness to order, in mm, and the mass in kg.
print(design)
View(design.drawReliabilityIndex())

# %%
# Where does the steel first yield? The solver now returns the stress of every element, over the
# strength. otrosa learns them all, and not only their peak. Elements are numbered from the wall.
with ThreadPoolExecutor(4) as pool:
    peak = otrosa.PeakFunction(otrosa.ParallelFunction(calculix_bracket.response(), pool))
    yielding = otrosa.SurrogateSampler(calculix_bracket.event(peak, 1.0))
    yielding.setMaximumCallsNumber(80)
    yielding.run()
modes = otrosa.FailureModes(yielding)
print(modes)
View(modes.drawResponseShares())

# %%
# The report is one HTML file.
otrosa.saveReport(folder / "bracket.html", analysis, design, modes)
