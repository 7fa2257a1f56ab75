"""An active low-pass filter with five limits on three outputs, studied from tables."""

import warnings

import numpy as np
import openturns as ot
import pandas as pd

import otrosa

from page import fresh_seeds, section
from problems import JointDistribution

# Each part of a Sallen-Key stage has its value and the standard deviation of its logarithm.
PARTS = {
    "r1": (10e3, 0.01), "r2": (10e3, 0.01), "ra": (10e3, 0.01), "rb": (5.9e3, 0.01),
    "c1": (10e-9, 0.025), "c2": (10e-9, 0.025), "bandwidth": (1e5, 0.2),
}  # fmt: skip
LIMITS = ["gain < 1.556", "gain > 1.619", "cutoff < 1465", "cutoff > 1700", "quality > 0.785"]
BATCHES, BATCH = 5, 20


def outputs_of(x):
    r1, r2, ra, rb, c1, c2, bandwidth = x.T
    gain, period = 1 + rb / ra, np.sqrt(r1 * r2 * c1 * c2)
    cutoff = 1 / (2 * np.pi * period)
    lag = gain * cutoff / bandwidth
    quality = period / (c2 * (r1 + r2) + r1 * c1 * (1 - gain)) * (1 + lag / 2)
    return pd.DataFrame({"gain": gain, "cutoff": cutoff * (1 - lag / 2), "quality": quality})


def truth(rounds=20, size=10**6):
    """Pf and each limit's share, by plain Monte Carlo."""
    rng, counts = np.random.default_rng(0), np.zeros(1 + len(LIMITS))
    values, spreads = np.transpose(list(PARTS.values()))
    for _ in range(rounds):
        y = outputs_of(values * np.exp(spreads * rng.standard_normal((size, len(PARTS)))))
        failed = np.array([y.eval(limit) for limit in LIMITS])
        counts += [failed.any(axis=0).sum(), *failed.sum(axis=1)]
    return counts[0] / rounds / size, counts[1:] / counts[0]


def study(seed):
    """The first batch is a Latin hypercube, so that each seed gives other runs."""
    warnings.simplefilter("ignore")
    ot.RandomGenerator.SetSeed(seed)
    law = JointDistribution([ot.LogNormal(np.log(value), std) for value, std in PARTS.values()])
    law.setDescription(list(PARTS))
    x, tables = np.array(ot.LHSExperiment(law, BATCH).generate()), []
    for _ in range(BATCHES):
        tables.append(pd.DataFrame(x, columns=list(PARTS)).join(outputs_of(x)))
        sampler = otrosa.TableSampler(tables, distribution=law, limits=LIMITS)
        x = np.array(sampler.proposeInputs(BATCH))
    sampler.run()
    result, shares = sampler.getResult(), otrosa.FailureModes(sampler).getComponentShares()
    return result.getProbabilityEstimate(), result.getCoefficientOfVariation(), *shares


def sections(pool, effort):
    seeds, (probability, shares) = fresh_seeds(max(effort.seeds // 3, 1)), truth()
    runs = np.array(list(pool.map(study, seeds)))
    worst = np.abs(runs[:, 0] / probability - 1).max()
    return [
        section(
            "",
            f"""An active filter has five limits on three outputs of seven inputs (``limits.py``).
            Plain Monte Carlo gives its Pf as {probability:.2e}, to about 1%. ``TableSampler`` gets
            {BATCH} runs of a Latin hypercube, then {BATCHES - 1} batches that it proposes. Over
            {len(seeds)} seeds, Pf erred by {worst:.1%} at worst, and the largest stated c.o.v. was
            {runs[:, 1].max():.1%}. No limit's share erred by more than
            {np.abs(runs[:, 2:] - shares).max():.3f}.""",
        )
    ]
