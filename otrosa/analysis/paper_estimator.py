"""The paper's own estimator, for comparison: three moments per axis and Monte Carlo integration."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._arrays import Array, to_sample
from .._errors import UndefinedResultError
from ..density.fractional_copula import MaxEntropyFractionalCopula
from ..density.fractional_density import MaxEntropyFractionalDensity
from ..divergence.estimate import Estimate
from ..divergence.functions import Divergence, Indicator
from ..law.gaussian import GaussianSpace
from ..law.marginals import marginals_of
from .estimator import IndexEstimator

_ORDER = 3
_DRAWS = 100_000  # their noise is then below that of the fits
_COPULA_DRAWS = 20_000  # a copula costs more at each


class PaperEstimator(IndexEstimator):
    """Only the fits and the integrals differ. They give no error bars."""

    @cached_property
    def densities(self) -> list[MaxEntropyFractionalDensity]:
        if not self.distribution.isContinuous():
            raise UndefinedResultError(
                "The paper's estimator needs continuous inputs: use the default one."
            )
        weights = self.draws.weights
        return [
            MaxEntropyFractionalDensity(x, _ORDER, weights=weights) for x in self.draws.inputs.T
        ]

    def copula(self, column: int) -> MaxEntropyFractionalCopula:
        pair = np.c_[
            self.draws.inputs[:, column], self.draws.require_outputs("Conditional indices")
        ]
        return MaxEntropyFractionalCopula(pair, _ORDER, weights=self.draws.weights)

    @cached_property
    def _ratios(self) -> list[Array]:
        """Each density ratio at draws of the input's own law, the same at every request."""
        scores = np.random.default_rng(0).standard_normal((_DRAWS, 1))
        ratios = []
        for density, law in zip(self.densities, marginals_of(self.distribution)):
            x = to_sample(GaussianSpace(law).to_physical(scores))
            ratios.append(np.array(density.computePDF(x)) / np.array(law.computePDF(x)))
        return ratios

    def target(self, divergence: Divergence) -> list[Estimate]:
        return [_integral(divergence, ratio) for ratio in self._ratios]

    def _of_indicator(self, indicator: Indicator, probability: float) -> list[Estimate]:
        return self.target(indicator)

    def conditional(self, divergence: Divergence) -> list[Estimate]:
        points = np.random.default_rng(0).random((_COPULA_DRAWS, 2))
        copulas = map(self.copula, range(self.draws.inputs.shape[1]))
        return [_integral(divergence, np.array(copula.computePDF(points))) for copula in copulas]

    @cached_property
    def _sobol_indices(self) -> list[Estimate]:
        factor = self.sobol_factor()[0]
        return [Estimate.exact(min(factor * float(ratio.var()), 1.0)) for ratio in self._ratios]


def _integral(divergence: Divergence, ratio: Array) -> Estimate:
    if divergence.infinite_on_voids and not ratio.all():
        return Estimate.exact(np.inf)
    return Estimate.exact(min(float(divergence.phi(ratio).mean()), divergence.maximum))
