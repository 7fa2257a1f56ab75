import ast
import re

import otrosa

from helpers import ROOT, run_python

# A stage imports only from those before it.
STAGES = [
    "law",
    "problem",
    "density",
    "divergence",
    "report",
    "harvest",
    "sample",
    "sampling",
    "analysis",
    "interaction",
    "usecases",
]

IMPORT = """
import sys, warnings
import numpy as np, openturns as ot
from scipy import linalg, ndimage, optimize, sparse, spatial, special

def state():
    settings = {key: ot.ResourceMap.Get(key) for key in ot.ResourceMap.GetKeys()}
    generator = repr(ot.RandomGenerator.GetState())
    return settings, ot.Log.Flags(), generator, np.geterr(), warnings.filters[:]

before = state()
import otrosa
assert state() == before
assert not {"matplotlib", "pandas", "persalys", "dask", "tkinter"} & set(sys.modules)
"""


def test_importing_changes_nothing():
    result = run_python("-c", IMPORT)
    assert (result.returncode, result.stderr) == (0, "")


def test_imports_follow_the_data():
    for path in (ROOT / "otrosa").glob("*/*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == 2:
                stage = (node.module or "_").split(".")[0]
                assert stage.startswith("_") or STAGES.index(stage) < STAGES.index(
                    path.parent.name
                ), path


def test_the_readme_example_prints_what_it_shows():
    code, shown = re.search(
        r"```python\n(.*?)```.*?```text\n(.*?)```",
        (ROOT / "README.md").read_text(encoding="utf-8"),
        re.S,
    ).groups()
    result = run_python("-c", code)
    assert result.stderr == ""
    # Other OpenTURNS releases draw other rows: the layout is the same, and the numbers near.
    assert result.stdout.splitlines()[3].split() == shown.splitlines()[3].split()
    for found, expected in zip(result.stdout.splitlines()[5:7], shown.splitlines()[5:7]):
        pairs = zip(*(re.findall(r"(\S+) +\[", line)[:2] for line in (found, expected)))
        assert max(abs(float(a) - float(b)) for a, b in pairs) < 0.1


def test_the_manual_lists_every_public_name():
    page = (ROOT / "doc" / "api.rst").read_text(encoding="utf-8")
    assert [name for name in otrosa.__all__ if name not in page] == []


def test_a_development_build_of_openturns():
    script = (
        "import openturns as ot; ot.__version__ += 'dev'; import otrosa;"
        "s = otrosa.FailureSampler(otrosa.usecases.Toy().event); s.run();"
        "otrosa.TargetConditionalSensitivity(s).drawCopula(0)"
    )
    assert run_python("-c", script).returncode == 0
