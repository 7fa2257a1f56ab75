import os

# Several test processes share few cores, and threads of linear algebra would only fight.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import openturns as ot  # noqa: E402
import pytest  # noqa: E402


@pytest.fixture(autouse=True)
def seeded():
    ot.RandomGenerator.SetSeed(0)


def pytest_collection_modifyitems(items):
    """Start with the tutorial: at the end, it would leave the other workers idle for minutes."""
    items.sort(key=lambda item: "tutorial" not in item.name)
