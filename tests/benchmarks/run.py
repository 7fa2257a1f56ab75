"""Runs every benchmark, and writes the manual's validation page."""

import argparse
import os
import platform
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

# One thread per process, so that times compare.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np  # noqa: E402
import openturns as ot  # noqa: E402

import accuracy  # noqa: E402
import comparisons  # noqa: E402
import costly  # noqa: E402
import speed  # noqa: E402

HEAD = """\
Validation
==========

This page is written by one command, which takes about 20 minutes on two cores:

.. code-block:: console

   pip install ".[benchmark]" && python tests/benchmarks/run.py

The figures come from Python {python}, OpenTURNS {openturns} and numpy {numpy}, on {cores}
{machine} cores. A figure in **bold** misses its limit, or loses to what it is compared with.
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument(
        "--output", type=Path, default=Path(__file__).parents[2] / "doc/validation.rst"
    )
    arguments = parser.parse_args()
    # Timed first, while nothing else runs and this process is still small.
    timed = [speed.growth_section(), speed.salib_section(), costly.parallel_section()]
    with ProcessPoolExecutor() as pool:
        parts, defaults = accuracy.sections(pool, arguments.seeds)
        parts += comparisons.sections(pool, arguments.seeds, defaults)
        parts.append(costly.surrogate_section(pool, max(arguments.seeds // 5, 1)))
    head = HEAD.format(
        python=platform.python_version(),
        openturns=ot.__version__,
        numpy=np.__version__,
        cores=os.cpu_count(),
        machine=platform.machine(),
    )
    arguments.output.write_text(
        "\n".join([head, *parts, timed[1], timed[0], timed[2]]), encoding="utf-8"
    )


if __name__ == "__main__":
    main()
