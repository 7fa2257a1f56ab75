"""Problems with many failure modes or a small budget, on standard normal inputs.

Each fails where its output is positive. Pf is exact, except for the first passages.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import openturns as ot
from scipy import special, stats


class Case(NamedTuple):
    dimension: int
    model: object  # from rows to outputs
    probability: float
    budget: int

    def event(self):
        function = ot.PythonFunction(
            self.dimension, 1, func_sample=lambda u: self.model(np.array(u)).reshape(-1, 1)
        )
        output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(self.dimension)))
        return ot.ThresholdEvent(output, ot.Greater(), 0.0)


def at_least(count, dimension, level, budget):
    """At least `count` inputs exceed the level."""
    probability = special.bdtrc(count - 1, dimension, special.ndtr(-level))
    return Case(dimension, lambda u: np.sort(u)[:, -count] - level, probability, budget)


def any_plane(normals, level, draws=200000):
    """The probability of a union of half-spaces, to about 0.2%.

    A point drawn beyond one plane counts for one over the number of planes that it is beyond.
    """
    rng, lengths = np.random.default_rng(0), np.linalg.norm(normals, axis=1)
    tails, shares = special.ndtr(-level / lengths), []
    for _ in range(draws // 10000):
        chosen = rng.choice(len(tails), 10000, p=tails / tails.sum())
        unit, u = normals[chosen] / lengths[chosen, None], rng.normal(size=(10000, len(normals.T)))
        depth = -special.ndtri(tails[chosen] * rng.random(10000))
        u += (depth - np.einsum("ij,ij->i", u, unit))[:, None] * unit
        shares.append(np.mean(1 / np.maximum((u @ normals.T > level).sum(axis=1), 1)))
    return tails.sum() * np.mean(shares)


def first_passage(instants=200, step=0.05, damping=0.05, level=4.3):
    """An oscillator of period 1 under white noise leaves a band; its last deviation is 1."""
    lags = 2 * np.pi * step * (np.subtract.outer(*[np.arange(instants)] * 2) + 1)
    response = np.where(lags > 0, np.sin(lags) * np.exp(-damping * lags), 0)
    response /= np.linalg.norm(response[-1])
    probability = any_plane(np.vstack([response, -response]), level, 50000)
    return Case(instants, lambda u: np.abs(u @ response.T).max(axis=1) - level, probability, 30000)


def outside_sphere(dimension, probability, budget):
    squared = stats.chi2.isf(probability, dimension)
    return Case(dimension, lambda u: np.square(u).sum(axis=1) - squared, probability, budget)


def thin_shell(dimension=15, squared=40.0, half_width=0.02):
    """No mixture fits it, and chains mix badly within it."""
    probability = np.diff(stats.chi2.cdf([squared - half_width, squared + half_width], dimension))
    return Case(
        dimension,
        lambda u: half_width - np.abs(np.square(u).sum(axis=1) - squared),
        probability[0],
        20000,
    )


def misleading_slope(u):
    """Near the centre, the slope leads to the mode at 5; the one at 4 holds 99% of Pf."""
    a, b = u.T
    return np.maximum(
        np.where(a > 3.5, a - 4, a / 10 - 0.85), np.where(b > 2, b / 10 - 0.5, b - 2.3)
    )


BUILDERS = {
    "any_of_50": lambda: at_least(1, 50, 4.5, 30000),
    "any_of_60": lambda: at_least(1, 60, 4.2, 4000),
    "any_of_200": lambda: at_least(1, 200, 4.5, 30000),
    "three_of_12": lambda: at_least(3, 12, 2.6, 30000),
    "five_of_10": lambda: at_least(5, 10, 1.7, 30000),
    "first_passage": first_passage,
    "light_damping": lambda: first_passage(damping=0.01),
    "all_of_10": lambda: at_least(10, 10, 0.5, 3000),
    "sphere_100": lambda: outside_sphere(100, 1e-5, 3000),
    "thin_shell": thin_shell,
    "misleading_slope": lambda: Case(2, misleading_slope, special.ndtr([-4, -5]).sum(), 1000),
    "pass_or_fail": lambda: Case(3, lambda u: (u[:, 0] > 4) - 0.5, special.ndtr(-4), 10000),
}


@cache
def case(name):
    return BUILDERS[name]()
