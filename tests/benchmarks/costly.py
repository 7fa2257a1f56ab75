"""The surrogate sampler's errors, and the speed of parallel workers."""

import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import openturns as ot

import otrosa

from accuracy import GETTERS, coverage, repeat
from page import marked, section
from problems import build_event

SMOOTH = ["quadratic", "oscillator", "linear", "correlated", "units", "four_branch"]
ROUGH = ["toy", "parallel"]


def surrogate_run(problem):
    return otrosa.SurrogateSampler(build_event(problem))


def surrogate_section(pool, seeds):
    rows = []
    for name in SMOOTH + ROUGH:
        runs = repeat(pool, surrogate_run, name, seeds)
        pf, *others = (
            np.abs([r["errors"][k] for r in runs]).max() for k in ["probability", *GETTERS]
        )
        rows.append(
            [
                name,
                max(run["calls"] for run in runs),
                marked(pf, pf > 0.1, ".3f"),
                marked(max(others), max(others) > 0.04, ".3f"),
                f"{np.mean([coverage(runs, kind) for kind in GETTERS]):.2f}",
                f"{max(run['seconds'] for run in runs):.0f}",
                f"{sum('SurrogateWarning' in run['warnings'] for run in runs)} of {seeds}",
            ]
        )
    return section(
        "Surrogate",
        f"""``SurrogateSampler`` with its budget of 300 true calls: the worst of {seeds} seeds, with
        limits of 0.1 on Pf (relative) and 0.04 on any index. The last two problems are beyond it:
        ``toy`` jumps at the border of failure, and ``parallel`` has creases all through its failure
        domain.""",
        ["Problem", "Calls", "Pf", "Any index", "Coverage", "Seconds", "Runs that warn"],
        rows,
    )


def sleeper(x):
    time.sleep(0.02)
    return [x[0] + x[1]]


def time_with(workers):
    with ProcessPoolExecutor(workers) as executor:
        model = otrosa.ParallelFunction(ot.PythonFunction(2, 1, sleeper), executor)
        model(ot.Normal(2).getSample(4 * workers))  # start the workers
        output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2)))
        sampler = otrosa.FailureSampler(ot.ThresholdEvent(output, ot.Greater(), 4.0))
        sampler.setMaximumCallsNumber(3000)
        ot.RandomGenerator.SetSeed(0)
        start = time.perf_counter()
        sampler.run()
        return time.perf_counter() - start


def parallel_section():
    return section(
        "Parallel workers",
        f"""On a model that sleeps for 20 ms, a ``FailureSampler`` run of 3,000 calls through
        ``ParallelFunction`` is {time_with(1) / time_with(8):.1f} times as fast with 8 processes as
        with one.""",
    )
