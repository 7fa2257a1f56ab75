"""Time and error against SALib, and growth with size. As a script: speed.py ROWS INPUTS"""

import contextlib
import io
import resource
import subprocess
import sys
import time
import timeit
import warnings
from importlib.metadata import version

import numpy as np
import openturns as ot
from scipy import special

import otrosa

from page import marked, section
from problems import PROBLEMS, build_event

THRESHOLD = 3.5


def linear_rows(size, dimension):
    """Exact failure draws of a linear Gaussian problem."""
    rng, weights = np.random.default_rng(0), 0.7 ** np.arange(dimension)
    weights /= np.linalg.norm(weights)
    y = -special.ndtri(rng.random(size) * special.ndtr(-THRESHOLD))
    x = rng.standard_normal((size, dimension))
    x += np.outer(y - x @ weights, weights)
    return x, y


def analyse(x, y):
    sample = otrosa.ConditionalSample(x, y, ot.Normal(x.shape[1]), special.ndtr(-THRESHOLD))
    return otrosa.TargetConditionalSensitivity(sample).getSummary()


def salib_delta(x, y, **options):
    from SALib.analyze import delta

    problem = {"num_vars": x.shape[1], "names": [f"x{i}" for i in range(x.shape[1])]}
    with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = delta.analyze(problem, x, y, **options)
    return np.array(result["delta"] if "delta" in result else result["delta_raw"])


def independent_rows(name, size):
    """Equally weighted failure rows, as SALib needs, by rejection from a long run."""
    ot.RandomGenerator.SetSeed(0)
    sampler = otrosa.FailureSampler(build_event(PROBLEMS[name]))
    sampler.setMaximumCallsNumber(100 * size)
    sampler.run()
    sample, rng = sampler.getConditionalSample(), np.random.default_rng(0)
    weights = np.array(sample.getWeights())
    kept = np.flatnonzero(rng.random(len(weights)) < weights / np.quantile(weights, 0.9995))
    rows = rng.choice(kept, size, replace=False)
    x, y = np.array(sample.getInputSample())[rows], np.array(sample.getOutputSample())[rows, 0]
    return x, y, sample.getDistribution()


def salib_section():
    x, y = linear_rows(5000, 6)
    ours = min(timeit.repeat(lambda: analyse(x, y), number=1, repeat=5))
    theirs = timeit.timeit(lambda: salib_delta(x, y), number=1)
    rows = []
    for name in ("toy", "quadratic", "oscillator", "clayton", "series", "ridge"):
        x, y, law = independent_rows(name, 5000)
        analysis = otrosa.TargetConditionalSensitivity(otrosa.ConditionalSample(x, y, law))
        found = analysis.getConditionalIndices(), salib_delta(x, y, num_resamples=10, seed=1)
        mine, other = (np.abs(np.array(v) - PROBLEMS[name]["conditional"]).max() for v in found)
        rows.append([name, marked(mine, mine > other, ".3f"), f"{other:.3f}"])
    return section(
        "Against SALib",
        f"""On 5,000 rows of 6 inputs, all three indices with their intervals take {ours:.2f} s.
        ``delta.analyze`` of SALib {version("SALib")}, with its defaults, takes {theirs:.0f} s for
        the conditional index: {theirs / ours:.0f} times as long.

        The table gives the worst input's error on the conditional index, from one set of 5,000
        independent failure rows (SALib with 10 resamples).""",
        ["Problem", "otrosa", "SALib"],
        rows,
    )


def growth_section():
    rows = []
    for shape in [(10**4, 10), (10**5, 10), (10**6, 10), (10**4, 100)]:
        command = [sys.executable, __file__, *map(str, shape)]
        seconds, megabytes = map(float, subprocess.check_output(command).split())
        rows.append([f"{shape[0]:,}", shape[1], seconds, f"{megabytes:.0f}"])
    return section(
        "Growth with size",
        """Time for all indices, relative to the first row, and the peak memory of the whole
        process, which includes Python, OpenTURNS and the user's own copy of the rows.""",
        ["Rows", "Inputs", "Time", "Memory (MB)"],
        [[*row[:2], f"{row[2] / rows[0][2]:.1f}", row[3]] for row in rows],
    )


if __name__ == "__main__":
    analyse(*linear_rows(1000, 2))  # warm up
    table = linear_rows(*map(int, sys.argv[1:]))
    start = time.perf_counter()
    analyse(*table)
    print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
