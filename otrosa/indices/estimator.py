"""Every index of one set of draws, as estimates."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._messages import Message, UndefinedResultError, warn
from ..conditional.contents import Contents
from ..decision.information import values_of_information
from ..divergence.estimate import Estimate
from ..divergence.functions import ChiSquare, Divergence, Indicator, TotalVariation
from ..law.marginals import marginals_of
from ..problem.weighted import WeightedDraws
from .dependence import dependences
from .diagnostics import require_enough_failures
from .target import MarginalFit

_PLAUSIBLE = 3  # deviations of Pf
_SIDE_NOISE = 2  # deviations of an index, for a second side to be named
_LARGEST_LOG = 100  # short of overflow
_ROUNDING = 1e-12
_FEWEST_TO_CONTRADICT = 10  # rows, for them to contradict the probability
_FAR_ABOVE_CAP = 2  # times the largest possible ratio
_CONTRADICTING_MASS = 0.3  # of the rows at such ratios: more than a fit's noise gives
_CERTAIN = 0.95  # a fitted chance of failure that stands for 1
_CERTAIN_MASS = 0.1  # of the rows at such a chance: more than a fit's noise gives


class IndexEstimator:
    """Each kind of index is a method, from a divergence to an estimate per input."""

    def __init__(self, contents: Contents) -> None:
        self.contents, self.distribution = contents, contents.distribution
        self.draws, self.rows = contents.positive, contents.rows
        self.caveats: list[Message] = []  # those that computing an index gave
        require_enough_failures(contents)

    @cached_property
    def marginal_fits(self) -> list[MarginalFit]:
        laws = enumerate(marginals_of(self.distribution))
        fits = [MarginalFit(self.rows, i, law, self.draws.law_size) for i, law in laws]
        beyond = [f.masses[f.ratios[-1, :, 0] > _FAR_ABOVE_CAP * self._cap].sum() for f in fits]
        if self.rows.effective_size > _FEWEST_TO_CONTRADICT and max(beyond) > _CONTRADICTING_MASS:
            text = (
                f"The probability {self.draws.probability:.3g} is too large for these rows, which "
                "lie where the inputs' law has less mass. Check it, and the distribution."
            )
            self.caveats.append(Message("probability.too-large", text))
            warn(*self.caveats)
        return fits

    def on(self, draws: WeightedDraws) -> IndexEstimator:
        """The same estimator on other draws."""
        return type(self)(self.contents.with_draws(draws))

    @property
    def _cap(self) -> float:
        """No density ratio exceeds 1 / Pf, for the smallest Pf that is plausible."""
        draws = self.draws
        if draws.tilt is not None or not draws.probability:
            return np.inf
        return float(
            np.exp(min(_PLAUSIBLE * draws.relative_error, _LARGEST_LOG)) / draws.probability
        )

    def target(self, divergence: Divergence) -> list[Estimate]:
        is_tilted = self.draws.tilt is not None
        if self.draws.probability == 1 and not is_tilted and not self.draws.relative_error:
            return [Estimate.exact(0.0)] * self.draws.inputs.shape[1]
        cap = self._cap if divergence.infinite_on_curves else np.inf
        return [fit.estimate(divergence, cap, is_tilted) for fit in self.marginal_fits]

    def sides(self, level: float) -> list[str]:
        """Which values of each input fail; empty where it cannot be told from inert."""
        return [
            fit.side(_SIDE_NOISE * found.deviation) if found.interval(level)[0] > 0 else ""
            for fit, found in zip(self.marginal_fits, self.target(TotalVariation()))
        ]

    def conditional(self, divergence: Divergence) -> list[Estimate]:
        self.draws.require_varying_outputs()
        return dependences(self.rows, divergence)

    def sobol_factor(self) -> tuple[float, float]:
        """E[w]^2 / Var[w], which turns chi-square into a Sobol index, and its relative error."""
        draws, probability = self.draws, self.draws.require_probability("Sobol indices")
        excess, error = 1 / probability, draws.relative_error
        if draws.tilt is not None:
            relative = draws.tilt / probability
            excess = float(self.rows.weights @ relative)
            error = float(np.hypot(error, np.sqrt(self.rows.variance(relative / excess))))
        if excess <= 1 + _ROUNDING:
            constant = "every input fails (Pf = 1)" if draws.tilt is None else "w(Y) is constant"
            raise UndefinedResultError(
                f"Sobol indices are undefined: {constant}, so there is no variance."
            )
        return 1 / (excess - 1), error * excess / (excess - 1)

    def sobol(self, divergence: Divergence) -> list[Estimate]:
        """Var(E[1_F | X]) / Var(1_F) = Pf / (1 - Pf) times the target chi-square."""
        return self._sobol_indices

    @cached_property
    def _sobol_indices(self) -> list[Estimate]:
        factor, error = self.sobol_factor()
        return [estimate.scaled(factor, error, 1.0) for estimate in self.target(ChiSquare())]

    def unnormalized(self, divergence: Divergence) -> list[Estimate]:
        """Each input's dependence with the failure indicator: for total variation, 2 Pf eta."""
        draws = self.draws
        if draws.tilt is not None:
            nominal = draws.nominal
            if nominal is None or nominal.tilt is None:
                raise UndefinedResultError(
                    "Unnormalised indices need w(Y) on rows of the nominal law: use "
                    "TemperedSampler, or reweight a sample built with probability=1."
                )
            return self.on(replace(nominal, outputs=nominal.tilt)).conditional(divergence)
        probability = draws.require_probability("Unnormalised target indices")
        if probability == 1:
            return self.target(divergence)
        if isinstance(divergence, TotalVariation):
            found = self.target(divergence)
            return [each.scaled(2 * probability, draws.relative_error, 1.0) for each in found]
        return self._of_indicator(Indicator(divergence, probability), probability)

    def _of_indicator(self, indicator: Indicator, probability: float) -> list[Estimate]:
        estimates = []
        for fit in self.marginal_fits:
            # Where an input makes failure certain, it is the safe law that has a void.
            certain = fit.masses[probability * fit.ratios[-1, :, 0] > _CERTAIN].sum()
            estimate = fit.estimate(indicator, 1 / probability)
            estimate = estimate.scaled(1.0, self.draws.relative_error, np.inf)
            is_infinite = certain > _CERTAIN_MASS and indicator.infinite_on_voids
            estimates.append(Estimate.exact(np.inf) if is_infinite else estimate)
        return estimates

    def information(self, costs: tuple[float, float]) -> list[Estimate]:
        return values_of_information(
            lambda regret: [fit.integral(regret, self._cap) for fit in self.marginal_fits],
            costs,
            self.draws.require_probability("Values of information"),
            self.draws.relative_error,
            self.rows.effective_size,
        )

    def nominal(self, divergence: Divergence) -> list[Estimate]:
        draws = self.draws.nominal
        if draws is None:
            raise UndefinedResultError(
                "Global indices need rows of the nominal law, and this source has none: give some "
                "with setNominalSample."
            )
        draws.require_outputs("Global indices")
        return self.on(draws).conditional(divergence)
