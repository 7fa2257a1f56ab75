"""Series systems drawn at random, whose Pf is exact.

The branches read orthogonal directions of the inputs' normal scores, so they are independent. Each
is written in its own unit and shape, which leaves the failure domain as it is.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import openturns as ot
from scipy import optimize, special, stats

from problems import JointDistribution

GRID = np.linspace(-9, 9, 1801)
MASSES = stats.norm.pdf(GRID) * (GRID[1] - GRID[0])
BAND = 0.05  # its half-width, in deviations
LOG_DEVIATION = 0.3  # of the skewed inputs


def tail(level):
    return special.ndtr(-level)


class Kind(NamedTuple):
    width: int  # the directions that it reads
    margin: Callable  # of their coordinates z and a level; positive in failure
    chance: Callable  # that it is positive, for a level


KINDS = {
    "plane": Kind(1, lambda z, t: z[:, 0] - t, tail),
    "either": Kind(1, lambda z, t: np.abs(z[:, 0]) - t, lambda t: 2 * tail(t)),
    "band": Kind(
        1, lambda z, t: BAND - np.abs(z[:, 0] - t), lambda t: tail(t - BAND) - tail(t + BAND)
    ),
    "corner": Kind(2, lambda z, t: z.min(axis=1) - t, lambda t: tail(t) ** 2),
    "convex": Kind(
        2, lambda z, t: z[:, 0] - t - 0.3 * z[:, 1] ** 2, lambda t: MASSES @ tail(t + 0.3 * GRID**2)
    ),
    "concave": Kind(
        2,
        lambda z, t: z[:, 0] - t + 0.08 * z[:, 1] ** 2,
        lambda t: MASSES @ tail(t - 0.08 * GRID**2),
    ),
    "intersection": Kind(3, lambda z, t: z.min(axis=1) - t, lambda t: tail(t) ** 3),
    "vote": Kind(3, lambda z, t: np.sort(z)[:, -2] - t, lambda t: special.bdtrc(1, 3, tail(t))),
    # The sum of six exponential variables, which has a gamma law.
    "sum": Kind(
        6,
        lambda z, t: -special.log_ndtr(-z).sum(axis=1) / 6 - t,
        lambda t: special.gammaincc(6, 6 * t),
    ),
}
SHAPES = {
    "linear": lambda m: m,
    "cubic": lambda m: m**3 + 0.1 * m,
    "exponential": np.expm1,
    "saturating": np.arctan,
}
SMOOTH = ("plane", "either", "corner", "convex", "concave")


class Family(NamedTuple):
    dimensions: tuple
    kinds: tuple
    is_skewed: bool = False  # lognormal inputs under a normal copula


FAMILIES = {
    "smooth": Family((2, 4, 8, 16, 32), SMOOTH),
    "planes": Family((2, 4, 8), ("plane", "either")),
    "skewed": Family((8, 16, 32), (*SMOOTH, "sum", "sum"), is_skewed=True),
    "logic": Family((6, 12, 24), ("plane", "intersection", "vote")),
    "bands": Family((2, 4, 8, 16), ("plane", "band")),
    "large": Family((50, 100, 200), SMOOTH),
}


class Branch(NamedTuple):
    kind: str
    shape: str
    unit: float
    axes: np.ndarray
    level: float
    probability: float

    def output(self, scores):
        margin = KINDS[self.kind].margin(scores @ self.axes.T, self.level)
        return self.unit * SHAPES[self.shape](margin)


class System(NamedTuple):
    dimension: int
    branches: list
    is_skewed: bool

    @property
    def probability(self):
        return -np.expm1(sum(np.log1p(-branch.probability) for branch in self.branches))

    def output(self, scores):
        """Of independent normal scores; failure is a positive output."""
        return np.max([branch.output(scores) for branch in self.branches], axis=0)

    def event(self):
        law, model = ot.Normal(self.dimension), self.output
        if self.is_skewed:
            lags = np.abs(np.subtract.outer(*[np.arange(self.dimension)] * 2))
            copula = ot.NormalCopula(ot.CorrelationMatrix((0.5**lags).tolist()))
            law = JointDistribution([ot.LogNormal(0.0, LOG_DEVIATION)] * self.dimension, copula)
            whitening = np.linalg.inv(np.linalg.cholesky(0.5**lags))

            def model(x):
                return self.output(np.log(x) / LOG_DEVIATION @ whitening.T)

        function = ot.PythonFunction(
            self.dimension, 1, func_sample=lambda x: model(np.array(x))[:, None]
        )
        output = ot.CompositeRandomVector(function, ot.RandomVector(law))
        return ot.ThresholdEvent(output, ot.Greater(), 0.0)

    def target_indices(self):
        """For the family of planes, by quadrature. Branches fail together too seldom to matter."""
        chances = np.zeros((self.dimension, len(GRID)))
        for branch in self.branches:
            slopes = branch.axes[0][:, None]
            for side in {"plane": [1], "either": [1, -1]}[branch.kind]:
                chances += tail((branch.level - side * slopes * GRID) / np.sqrt(1 - slopes**2))
        return 1 - np.minimum(chances / self.probability, 1) @ MASSES

    def __str__(self):
        words = (f"{b.unit:.1f} {b.shape} {b.kind} {b.probability:.0e}" for b in self.branches)
        return f"{self.dimension} inputs: " + "; ".join(words)


def draw_system(name, number):
    """Two to four branches, as the inputs allow, with probabilities within a factor of 30."""
    family = FAMILIES[name]
    rng = np.random.default_rng([list(FAMILIES).index(name), number])
    dimension = int(rng.choice(family.dimensions))
    axes = np.linalg.qr(rng.standard_normal((dimension, dimension)))[0].T
    rarest, branches = rng.uniform(-7, -4), []
    for position in range(rng.integers(2, 5)):
        room = len(axes) - (position == 0)  # the first leaves a direction to the second
        kinds = [kind for kind in family.kinds if KINDS[kind].width <= room]
        if not kinds:
            break
        kind, shape = str(rng.choice(kinds)), str(rng.choice(list(SHAPES)))
        probability, unit = 10 ** (rarest + rng.uniform(0, 1.5)), 10 ** rng.uniform(-1, 1)
        width, level = KINDS[kind].width, _level(KINDS[kind], probability)
        branches.append(Branch(kind, shape, unit, axes[:width], level, probability))
        axes = axes[width:]
    return System(dimension, branches, family.is_skewed)


def _level(kind, probability):
    return optimize.brentq(lambda level: kind.chance(level) - probability, 0, 9)
