"""The fits behind the indices, as OpenTURNS distributions."""

import numpy as np
import openturns as ot

from ..density.distributions import TabulatedCopula
from ..density.ratio import fit_ratio
from ..law.gaussian import GaussianSpace
from ..law.marginals import discrete, histogram
from .dependence import copula_grid
from .estimator import IndexEstimator
from .paper_estimator import PaperEstimator

_LEAST_RATIO = 1e-9  # a copula's marginals can only be balanced without empty lines


def fitted_density(estimator: IndexEstimator, column: int) -> ot.Distribution:
    """An input's law given failure: a fine histogram of the fit, or discrete frequencies."""
    if isinstance(estimator, PaperEstimator):
        return estimator.densities[column].getDistribution()
    fit, law = estimator.marginal_fits[column], estimator.distribution.getMarginal(column)
    if law.isDiscrete():
        masses = np.bincount(estimator.rows.ranks[column], estimator.rows.weights)
        return discrete(np.unique(estimator.rows.columns[column]), masses)
    # The two end cells are unbounded and hold no row: leave them out.
    edges = GaussianSpace(law).to_physical(fit.edges[1:-1, None])[:, 0]
    edges, last = np.unique(edges[::-1], return_index=True)
    cumulated = np.r_[0, np.cumsum(fit.masses[1:-1])][::-1][last]
    return histogram(edges, np.diff(np.r_[0, cumulated[1:]]))


def fitted_copula(estimator: IndexEstimator, column: int) -> ot.Distribution:
    """The copula of an input and the output given failure."""
    estimator.draws.require_outputs("The copula")
    if isinstance(estimator, PaperEstimator):
        return estimator.copula(column).getDistribution()
    grid = copula_grid(estimator.rows, column)
    first, second = grid.first.reference, grid.second.reference
    masses = (fit_ratio(grid).ratios[-1] + _LEAST_RATIO) * grid.reference
    masses = masses[np.ix_(first > 0, second > 0)]
    return ot.Distribution(TabulatedCopula((first[first > 0], second[second > 0]), masses))
