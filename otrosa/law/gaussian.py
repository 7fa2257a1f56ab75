"""A checked one-to-one map between the inputs and independent standard normal variables."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np
import openturns as ot

from .. import _compat
from .._arrays import Array
from .._compat import OPENTURNS_ERRORS
from .blocks import independent_blocks, is_independent, is_joint, with_normal_marginals
from .goodness import NO_DOUBT, odd_pair, own_draws, uniform_ranks
from .map_checks import density_gap, draws_gap, marginals_gap, wrong_marginals
from .maps import BlockMap, ChainedMap, ConditionalMap, Map, MarginalMap, NativeMap, StudentScores
from .marginals import marginals_of, support_bounds
from .score_table import ScoreTable, is_slow

_RANKED_VALUES = 150_000  # bounds the time with hundreds of inputs
_USUAL = 2.0  # deviations
_REMEDY = (
    "Describe the inputs by marginals and a copula that has a density (ot.JointDistribution), or "
    "draw a plain design from this law and use ConditionalSample.FromDesign."
)
_REFIT = (
    "Replace that law by one fitted to its draws: ot.KernelSmoothing().build(law.getSample(n))."
)
_BOUND_SLACK = 1e-6  # relative: a map's root finding can overstep a bound


class GaussianSpace:
    """The map is triangular: the first k inputs depend on the first k normal variables alone.

    `with_draws` can be off for part of a law that was checked whole, which is quicker.
    """

    def __init__(self, distribution: ot.Distribution, with_draws: bool = True) -> None:
        self.dimension = distribution.getDimension()
        self._map = _checked_map(distribution, with_draws)
        lower, upper = support_bounds(distribution)
        # A law can report a range that it does not keep to, which must not cut the map.
        usual = self._map.to_physical(np.outer([-_USUAL, 0, _USUAL], np.ones(self.dimension)))
        slack = _BOUND_SLACK * (np.abs(usual).max(axis=0) + np.ptp(usual, axis=0))
        is_kept = ((lower - slack <= usual) & (usual <= upper + slack)).all(axis=0)
        lower, upper = np.where(is_kept, lower, -np.inf), np.where(is_kept, upper, np.inf)
        # Rounding can land on an open end, such as 0 for a lognormal input.
        margin = 1e-300 * np.array([law.isContinuous() for law in marginals_of(distribution)])
        self._bounds = lower + margin, upper - margin

    def to_physical(self, u: Array) -> Array:
        """Inputs, always within their support."""
        return np.clip(self._map.to_physical(u), *self._bounds)

    def to_gaussian(self, x: Array, rng: np.random.Generator) -> Array:
        """Normal variables that map to x; among those of an atom, a random one."""
        return self._map.to_gaussian(np.clip(x, *self._bounds), rng)


def _refusal(law: ot.Distribution, cause: str, remedy: str = _REMEDY) -> ValueError:
    return ValueError(
        f"otrosa has no right map from Gaussian space to this {_compat.class_name(law)} "
        f"distribution: {cause}. {remedy}"
    )


def _checked_map(law: ot.Distribution, with_draws: bool) -> Map:
    if is_independent(law):
        draws = own_draws(law) if with_draws else None
        if draws is None or is_joint(law) or not _shows_dependence(draws):
            return _marginal_map(law, draws)
    elif len(blocks := independent_blocks(law)) > 1:
        maps = [_checked_map(block, with_draws) for block in blocks]
        return BlockMap(maps, [block.getDimension() for block in blocks])
    if is_joint(law):
        scores = _dependent_map(with_normal_marginals(law), with_draws)
        return ChainedMap(scores, _checked_map(_independent(law), with_draws))
    if not law.isContinuous():
        raise _refusal(law, "its inputs are dependent, and some are discrete or constant")
    return _dependent_map(law, with_draws)


def _shows_dependence(draws: Array) -> bool:
    """Some laws wrongly claim that their inputs are independent."""
    return bool(odd_pair(uniform_ranks(draws[: _RANKED_VALUES // draws.shape[1]]), None, NO_DOUBT))


def _independent(law: ot.Distribution) -> ot.Distribution:
    return _compat.joint_distribution(marginals_of(law))


def _has_map(marginal: ot.Distribution) -> bool:
    try:
        marginal.getParameter()  # OpenTURNS' map asks for both
        marginal.getParameterDescription()
    except OPENTURNS_ERRORS:
        return False
    return bool(marginal.isContinuous())


def _marginal_map(law: ot.Distribution, draws: Array | None) -> Map:
    marginals = marginals_of(law)
    by_quantile = [i for i, marginal in enumerate(marginals) if not _has_map(marginal)]
    tables = {}
    for i in (i for i, marginal in enumerate(marginals) if is_slow(marginal)):
        with contextlib.suppress(*OPENTURNS_ERRORS):
            tables[i] = ScoreTable.of(marginals[i])
    for _ in range(2):
        candidate = MarginalMap(marginals, by_quantile, tables)
        wrong = wrong_marginals(marginals, candidate, draws)
        if not wrong:
            return candidate
        by_quantile = sorted({*by_quantile, *wrong})
        tables = {i: table for i, table in tables.items() if i not in wrong}
    name = law.getDescription()[wrong[0]]
    cause = f"the quantiles of input {name} disagree with its distribution function or its draws"
    raise _refusal(marginals[wrong[0]], cause, _REFIT)


def _student_map(law: ot.Distribution) -> Map:
    return ChainedMap(StudentScores(law), MarginalMap(marginals_of(law), []))


def _gap(law: ot.Distribution, to_inputs: Map, with_draws: bool) -> str:
    return density_gap(law, to_inputs) or (draws_gap(law, to_inputs) if with_draws else "")


def _dependent_map(law: ot.Distribution, with_draws: bool) -> Map:
    builders: tuple[Callable[[ot.Distribution], Map], ...] = NativeMap, _student_map, ConditionalMap
    for build in builders:
        try:
            candidate = build(law)
            gap = _gap(law, candidate, with_draws)
        except (*OPENTURNS_ERRORS, ValueError) as error:
            gap = f"it cannot be computed ({str(error)[:100]})"
        if not gap:
            return candidate
    if not is_joint(law):
        # If a marginal is itself wrong, a design would be refused too: its own remedy comes first.
        with contextlib.suppress(*OPENTURNS_ERRORS):
            _marginal_map(_independent(law), own_draws(law))
    culprit = law.getCopula() if is_joint(law) else law
    raise _refusal(culprit, f"OpenTURNS' own fails, and of one by conditional quantiles, {gap}")


def native_gap(law: ot.Distribution, from_gaussian: bool) -> str:
    """What is wrong with OpenTURNS' own map, fed with its standard law or with a Gaussian one."""
    try:
        native: Map = NativeMap(law)
        if _compat.class_name(standard := law.getStandardDistribution()) != "Normal":
            if from_gaussian:
                return f"its standard space is a {_compat.class_name(standard)} one, not Gaussian"
            native = ChainedMap(GaussianSpace(standard), NativeMap(law, reach=np.inf))
        if is_independent(law):
            return marginals_gap(law, native)
        if not is_joint(law):
            return _gap(law, native, with_draws=True)
        gap = density_gap(law, native) if law.isContinuous() else ""
        if gap:
            return gap
        scores = with_normal_marginals(law)
        is_plain = _compat.class_name(standard) == "Normal"
        return quantiles_gap(law) or (_gap(scores, NativeMap(scores), True) if is_plain else "")
    except (*OPENTURNS_ERRORS, ValueError) as error:
        return f"it cannot be checked ({str(error)[:100]})"


def quantiles_gap(law: ot.Distribution) -> str:
    """What is wrong with the marginal maps, on which OpenTURNS' designs rest too."""
    independent = _independent(law)
    return marginals_gap(independent, NativeMap(independent))
