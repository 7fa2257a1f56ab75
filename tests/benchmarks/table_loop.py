"""A whole study from tables, beside SurrogateSampler at equal calls; and what a proposal costs."""

import itertools
import time
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import openturns as ot
import pandas as pd

import otrosa
from otrosa.api.report.sentences import findings

import solver_models
from page import FIRST_SEED, fresh_seeds, marked, section
from problems import load

CASES = {name: case for name, case in load("solver_models").items() if len(case["target"]) <= 10}
FIRST_RUNS, BATCHES, BATCH = 80, 8, 25
LIMITS = 0.10, 0.04  # on Pf (relative), and on any target index
TIMED = ["noisy_truss", "remeshed_plate", "snapping_arch"]
TIMED_RUNS = 500
ORDERS = {
    "6, close": [1.0, 0.95, 0.9, 0.6, 0.55, 0.0],
    "4, equal": [1.0] * 4,
    "20, of which 14 are 0": [1.0, 0.8, 0.7, 0.4, 0.3, 0.2] + [0.0] * 14,
}


class Study:
    def __init__(self, name):
        self.law, self.model, self.threshold = solver_models.MODELS[name]()
        self.case, self.tables = CASES[name], []
        self.policy = self.case.get("policy", "Error")

    def add(self, x):
        x = np.array(x)
        names = [*self.law.getDescription(), "output"]
        self.tables.append(pd.DataFrame(np.c_[x, self.model(x)], columns=names))

    def start(self):
        """A Latin hypercube in which nothing fails."""
        while not self.tables:
            self.add(ot.LHSExperiment(self.law, FIRST_RUNS).generate())
            y = self.tables[0]["output"]
            if (y > self.threshold).any() or (self.policy == "Failed" and y.isna().any()):
                self.tables.clear()

    def sampler(self):
        return otrosa.TableSampler(
            self.tables, "output", ">", self.threshold, self.law, None, self.policy, crashCodes=[]
        )

    def with_model(self, calls):
        event = solver_models.as_event(self.law, self.model, self.threshold)
        sampler = otrosa.SurrogateSampler(event)
        sampler.setMaximumCallsNumber(calls)
        sampler.setInvalidOutputPolicy(self.policy)
        return sampler

    def errors(self, sampler):
        """On log Pf, on each target index, the share of intervals that hold, and any warning."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            sampler.run()
            analysis = otrosa.TargetConditionalSensitivity(sampler)
            box, truth = analysis.getTargetIndicesInterval(), np.array(self.case["target"])
        result = sampler.getResult()
        error = np.log(result.getProbabilityEstimate() / self.case["probability"])
        low, high = np.array(box.getLowerBound()), np.array(box.getUpperBound())
        covered = [*((low - 0.002 <= truth) & (truth <= high + 0.002))]
        covered.append(abs(error) < 2 * result.getCoefficientOfVariation() + 0.005)
        return error, np.array(analysis.getTargetIndices()) - truth, np.mean(covered), bool(caught)


def measure(name, seed):
    ot.RandomGenerator.SetSeed(seed)
    study = Study(name)
    study.start()
    for _ in range(BATCHES):
        study.add(study.sampler().proposeInputs(BATCH))
    calls = FIRST_RUNS + BATCHES * BATCH
    return study.errors(study.sampler()), study.errors(study.with_model(calls))


def root_mean_squares(runs):
    errors, gaps, _, _ = zip(*runs)
    return np.sqrt(np.mean(np.square(errors))), np.sqrt(np.square(gaps).mean(axis=0)).max()


def row(pool, name, seeds):
    ours, rival = zip(*pool.map(partial(measure, name), fresh_seeds(seeds)))
    errors, gaps, covered, warned = zip(*ours)
    cells = [
        name,
        *(marked(v, v > limit, ".3f") for v, limit in zip(root_mean_squares(ours), LIMITS)),
        f"{np.abs(errors).max():.3f}, {np.abs(gaps).max():.3f}",
        f"{np.mean(covered):.2f}",
        sum(warned),
        *(f"{value:.3f}" for value in root_mean_squares(rival)),
    ]
    print(*cells, flush=True)
    return cells


def step_ratio(name):
    """A proposal from a table, over a batch of SurrogateSampler that starts from the same runs."""
    ot.RandomGenerator.SetSeed(FIRST_SEED)
    study, times = Study(name), []
    model = study.model
    study.model = lambda x: (times.append(time.process_time()), model(x))[1]
    sampler = study.with_model(TIMED_RUNS + 3 * BATCH)
    sampler.setBlockSize(BATCH)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sampler.run()
    x, step = np.array(sampler.getInputHistory())[:TIMED_RUNS], np.mean(np.diff(times[-6:]))
    study.add(x)
    start = time.process_time()
    study.sampler().proposeInputs(BATCH)
    seconds = time.process_time() - start
    return [name, len(x), f"{seconds:.1f}", marked(seconds / step, seconds > 3 * step, ".1f")]


def stated_orders(coefficients, size, seed):
    """By index: whether a lead is stated, whether it is wrong, and whether any order is."""
    x = np.random.default_rng(seed).standard_normal((size, len(coefficients)))
    names = [f"x{i}_" for i in range(len(coefficients))]
    table = pd.DataFrame(x, columns=names).assign(y=x @ coefficients / np.linalg.norm(coefficients))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sample = otrosa.ConditionalSample.FromTable(table, "y", ">", 1.65)
        shown = otrosa.TargetConditionalSensitivity(sample)._full_table()
    found, strengths = [], np.abs(coefficients)  # every index grows with the coefficient
    for column in (c for c in shown.columns if c.title in ("Target", "Conditional")):
        text = findings(replace(shown, columns=[column]))[0]
        lead = text.partition(". ")[0]
        named = np.array([name in lead for name in names])
        low, high = column.bounds.T
        is_reversed = (low[:, None] > high) & (strengths[:, None] <= strengths)
        is_wrong = named.any() and not named[strengths == strengths.max()].all()
        found.append([named.any(), is_wrong, is_reversed.any()])
    return found


def order_sections(pool, effort):
    rows = []
    for (name, coefficients), size in itertools.product(ORDERS.items(), (1000, 4000)):
        seeds = fresh_seeds(5 * effort.seeds)
        runs = np.array(list(pool.map(partial(stated_orders, coefficients, size), seeds)))
        stated, *wrong = runs.mean(axis=0).T
        worst = (marked(each.max(), each.max() > 0.05, ".2f") for each in wrong)
        rows.append([name, size, f"{stated[0]:.2f}", *worst])
        print(*rows[-1], flush=True)
    text = f"""Tables of a linear model, with Pf = 0.05, over {len(seeds)} seeds. *Stated* is the
    share of reports that name the inputs which may have the highest target index. *Wrong lead* is
    the share that leave out a true leader, and *Wrong pair* the share in which any two intervals
    lie apart in a wrong order, or for equal indices. Both are for the worst of the target,
    conditional and global indices, with a limit of 0.05."""
    header = ["Coefficients", "Runs", "Stated", "Wrong lead", "Wrong pair"]
    return [section("The orders that a report states", text, header, rows)]


def sections(pool, effort):
    seeds = max(effort.seeds // 5, 1)
    text = f"""``TableSampler`` starts from a Latin hypercube of {FIRST_RUNS} runs with no failure,
    and proposes {BATCHES} batches of {BATCH}. The models are those above that have up to ten
    inputs. The errors are root mean squares over {seeds} seeds: of log Pf, with a limit of
    {LIMITS[0]}, and of the worst target index, with a limit of {LIMITS[1]}. *Worst* has the largest
    of both in any run. The last two columns are those of ``SurrogateSampler``, with as many
    calls."""
    header = ["Model", "Pf", "Index", "Worst", "Coverage", "Warned", "Its Pf", "Its index"]
    cost = """A proposal learns its surrogate anew. Its time is set against that of one batch of
    ``SurrogateSampler`` at the same runs, for a limit of 3."""
    return [
        section(
            "A study from tables", text, header, [row(pool, n, seeds) for n in effort.some(CASES)]
        ),
        section(
            "The cost of a proposal",
            cost,
            ["Model", "Runs", "Seconds", "Ratio"],
            list(pool.map(step_ratio, TIMED)),
        ),
    ]
