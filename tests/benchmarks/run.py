"""Runs the benchmark, and writes the manual's validation page."""

import argparse
import os
import platform
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

# One thread per process, so that times compare.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np  # noqa: E402
import openturns as ot  # noqa: E402
import surrogate_cost  # noqa: E402

import accuracy  # noqa: E402
import comparisons  # noqa: E402
import costly  # noqa: E402
import decisions  # noqa: E402
import designs  # noqa: E402
import groups  # noqa: E402
import hard  # noqa: E402
import limits  # noqa: E402
import one_line  # noqa: E402
import random_systems  # noqa: E402
import real_solvers  # noqa: E402
import refined  # noqa: E402
import speed  # noqa: E402
import table_loop  # noqa: E402
import unseen  # noqa: E402
from page import Effort  # noqa: E402

PAGE = Path(__file__).parents[2] / "doc/validation.rst"
HEAD = """\
Validation
==========

This page is written by one command, which takes about two hours on two cores:

.. code-block:: console

   pip install ".[benchmark]" && python tests/benchmarks/run.py

Names of sections, listed by ``--help``, rewrite those alone. ``--quick`` prints a few problems and
seeds of each, in a few minutes, and leaves the page as it is.

The figures come from Python {python}, OpenTURNS {openturns} and numpy {numpy}, on {cores}
{machine} cores. A figure in **bold** misses its limit, or loses to what it is compared with.
"""
SECTIONS = {
    "unseen": unseen.sections,
    "accuracy": accuracy.sections,
    "refine": refined.sections,
    "line": one_line.sections,
    "systems": random_systems.sections,
    "hard": hard.sections,
    "surrogate": costly.sections,
    "solvers": real_solvers.sections,
    "calculix": real_solvers.calculix_sections,
    "hidden": real_solvers.mode_sections,
    "cost": surrogate_cost.sections,
    "rival": costly.rival_sections,
    "tables": table_loop.sections,
    "limits": limits.sections,
    "orders": table_loop.order_sections,
    "decisions": decisions.sections,
    "design": designs.sections,
    "report": designs.report_sections,
    "groups": groups.sections,
    "parts": groups.part_sections,
    "derivatives": decisions.derivative_sections,
    "paper": comparisons.sections,
    "speed": speed.sections,
}


def present_sections():
    _, *parts = re.split(r"^\.\. section: (\w+)\n\n", PAGE.read_text(encoding="utf-8"), flags=re.M)
    return dict(zip(parts[::2], parts[1::2]))


def write_page(texts):
    head = HEAD.format(
        python=platform.python_version(),
        openturns=ot.__version__,
        numpy=np.__version__,
        cores=os.cpu_count(),
        machine=platform.machine(),
    )
    parts = [
        f".. section: {name}\n\n{texts[name].rstrip()}\n" for name in SECTIONS if name in texts
    ]
    PAGE.write_text("\n".join([head, *parts]), encoding="utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"among {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--quick", action="store_true", help="print a small part, for use at work")
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")
    ot.Log.Show(ot.Log.NONE)
    effort = Effort(2 if arguments.quick else arguments.seeds, arguments.quick)
    for name in arguments.sections or SECTIONS:
        with ProcessPoolExecutor() as pool:
            text = "\n".join(SECTIONS[name](pool, effort))
        if arguments.quick:
            print(text)
        else:
            write_page({**present_sections(), name: text})


if __name__ == "__main__":
    main()
