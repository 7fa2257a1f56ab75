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
COLUMNS = 8  # along the length, where each element must keep its number from run to run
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
@request@
*END STEP
"""


def mesh(length, height, thickness, columns):
    """A cantilever that tapers to half its height, in one row of eight-node bricks."""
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


def solve(inputs, columns, request):
    """Return the listing, which is empty if there is no equilibrium, past the plastic collapse."""
    force, length, height, thickness, young, strength = inputs
    values = {
        "@young@": young,
        "@strength@": strength,
        "@nodal_force@": -force / (2 * (LAYERS + 1)),
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "mesh.inp").write_text(mesh(length, height, thickness, columns))
        (folder / "template.inp").write_text(TEMPLATE.replace("@request@", request))
        coupling_tools.replace(
            str(folder / "template.inp"),
            str(folder / "bracket.inp"),
            list(values),
            [f"{value:.8g}" for value in values.values()],
        )
        one_thread = {**os.environ, "OMP_NUM_THREADS": "1"}
        run = subprocess.run(["ccx", "bracket"], cwd=folder, env=one_thread, capture_output=True)
        listing = (folder / "bracket.dat").read_text()
    if listing.strip() or b"diverg" in run.stdout or b"too slow" in run.stdout:
        return listing
    raise RuntimeError(f"ccx gave no result: {run.stdout.decode()[-500:]}")


def deflection(inputs):
    """That of the tip, in mm, or NaN."""
    listing = solve(inputs, round(inputs[1] / ELEMENT_LENGTH), "*NODE PRINT, NSET=TIP\nU")
    return [-float(listing.split()[-2]) if "displacements" in listing else np.nan]


def usages(inputs):
    """Each element's elastic von Mises stress, over the strength."""
    *others, strength = inputs
    listing = solve([*others, 1e9], COLUMNS, "*EL PRINT, ELSET=ALL\nS")
    rows = np.loadtxt(listing.partition("for set ALL")[2].splitlines()[1:])
    stresses = rows[:, 2:].reshape(COLUMNS * LAYERS, -1, 6).mean(axis=1)  # over the Gauss points
    normal, shear = np.hsplit(stresses, 2)
    squares = np.square(normal - np.roll(normal, 1, axis=1)) / 2 + 3 * np.square(shear)
    return np.sqrt(squares.sum(axis=1)) / strength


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


def response():
    function = ot.PythonFunction(6, COLUMNS * LAYERS, usages)
    function.setOutputDescription([f"element {k + 1}" for k in range(COLUMNS * LAYERS)])
    return function


def event(function, limit=2.2):
    """By default, the tip sinks by more than 2.2 mm."""
    output = ot.CompositeRandomVector(function, ot.RandomVector(distribution()))
    return ot.ThresholdEvent(output, ot.Greater(), limit)
