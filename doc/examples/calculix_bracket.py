"""
The CalculiX model of the bracket
=================================

For :doc:`plot_7_calculix`. A call writes the input files, runs ``ccx``, and reads its listing.
"""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import openturns as ot
from openturns import coupling_tools

LAYERS = 4  # of elements through the height
ELEMENT_LENGTH = 25.0  # mm, about: the mesh follows the geometry

TEMPLATE = """*INCLUDE, INPUT=mesh.inp
*MATERIAL, NAME=STEEL
*ELASTIC
@young@, 0.3
*PLASTIC
@strength@, 0.
*SOLID SECTION, ELSET=ALL, MATERIAL=STEEL
*BOUNDARY
WALL, 1, 3
*STEP
*STATIC, DIRECT
1., 1.
*CLOAD
TIP, 2, @nodal_force@
*NODE PRINT, NSET=TIP
U
*END STEP
"""


def mesh(length, height, thickness):
    """A cantilever that tapers to half its height, in one row of eight-node bricks."""
    columns = round(length / ELEMENT_LENGTH)
    ids = 1 + np.arange((columns + 1) * (LAYERS + 1) * 2).reshape(columns + 1, LAYERS + 1, 2)
    lines = ["*NODE"]
    for (i, j, k), node in np.ndenumerate(ids):
        y = height * (1 - i / columns / 2) * (j / LAYERS - 0.5)
        lines.append(f"{node}, {length * i / columns:.6f}, {y:.6f}, {thickness * k:.6f}")
    lines.append("*ELEMENT, TYPE=C3D8, ELSET=ALL")
    for number, (i, j) in enumerate(np.ndindex(columns, LAYERS), start=1):
        corners = ids[[i, i + 1, i + 1, i], [j, j, j + 1, j + 1]].T.ravel()
        lines.append(", ".join(map(str, [number, *corners])))
    for name, nodes in (("WALL", ids[0]), ("TIP", ids[-1])):
        lines += [f"*NSET, NSET={name}", ", ".join(map(str, nodes.ravel()))]
    return "\n".join(lines) + "\n"


def deflection(inputs):
    """That of the tip, in mm. NaN if the solver finds no equilibrium, past the plastic collapse."""
    force, length, height, thickness, young, strength = inputs
    values = {
        "@young@": young,
        "@strength@": strength,
        "@nodal_force@": -force / (2 * (LAYERS + 1)),
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "mesh.inp").write_text(mesh(length, height, thickness))
        (folder / "template.inp").write_text(TEMPLATE)
        coupling_tools.replace(
            str(folder / "template.inp"),
            str(folder / "bracket.inp"),
            list(values),
            [f"{value:.8g}" for value in values.values()],
        )
        one_thread = {**os.environ, "OMP_NUM_THREADS": "1"}
        run = subprocess.run(["ccx", "bracket"], cwd=folder, env=one_thread, capture_output=True)
        listing = (folder / "bracket.dat").read_text()
    if "displacements" in listing:
        return [-float(listing.split()[-2])]
    if b"diverg" in run.stdout or b"too slow" in run.stdout:
        return [np.nan]
    raise RuntimeError(f"ccx gave no displacement: {run.stdout.decode()[-500:]}")


def distribution(sizes=(60.0, 10.0)):
    """In N, mm and MPa. The sizes are the mean height and thickness."""
    marginals = {
        "force": ot.GumbelMuSigma(10000, 1200).getDistribution(),
        "length": ot.Normal(200, 8),
        "height": ot.Normal(sizes[0], 1.2),
        "thickness": ot.Normal(sizes[1], 0.3),
        "young": ot.LogNormalMuSigma(210000, 8000).getDistribution(),
        "strength": ot.LogNormalMuSigma(355, 25).getDistribution(),
    }
    joint = getattr(ot, "JointDistribution", None) or ot.ComposedDistribution
    inputs = joint(list(marginals.values()))
    inputs.setDescription(list(marginals))
    return inputs


def mass(sizes):
    """In kg, at the mean length."""
    return 7.85e-6 * 200 * 0.75 * sizes[0] * sizes[1]


def model():
    function = ot.PythonFunction(6, 1, deflection)
    function.setOutputDescription(["deflection"])
    return function


def event(function):
    """The tip sinks by more than 2.2 mm."""
    output = ot.CompositeRandomVector(function, ot.RandomVector(distribution()))
    return ot.ThresholdEvent(output, ot.Greater(), 2.2)
