import numpy as np
import pytest
from scipy import special, stats

from otrosa.core.samples.clusters import FOLDS, ClusteredSample
from otrosa.sensitivity.density.grids import Grid, rank_axis
from otrosa.sensitivity.density.ratio import fit_ratio
from otrosa.sensitivity.indices.divergences import as_divergence
from otrosa.sensitivity.indices.estimate import Estimate, measure, widened
from otrosa.sensitivity.indices.singular import HARD_EDGE, curve_share, largest_void

from helpers import close, copula_grid_of, marginal_grid_of

RNG = np.random.default_rng
KL = as_divergence("KullbackLeibler")


def shifted(shift_of_the_fit, size=20000):
    """Rows of a normal law of mean 1, and the ratios of one of another mean."""
    grid, edges = marginal_grid_of(RNG(0).normal(1, 1, size))
    ratio = np.diff(special.ndtr(edges - shift_of_the_fit))[:, None] / grid.reference
    return grid, np.repeat(ratio[None], FOLDS + 1, axis=0)


def test_the_true_ratio_gives_the_divergence_and_its_noise():
    """The log-ratio is x - 1/2, of mean 1/2 and variance 1."""
    estimate = measure(*shifted(1.0), KL)
    assert estimate.std == pytest.approx(1 / np.sqrt(20000), rel=0.03)
    assert estimate.value == pytest.approx(0.5, abs=3 * estimate.std)


def test_a_wrong_ratio_errs_low_and_only_to_second_order():
    right = measure(*shifted(1.0), KL).value
    for gap in (-0.2, 0.2):
        assert measure(*shifted(1 + gap), KL).value - right == pytest.approx(-0.02, abs=0.004)


def test_a_reference_that_is_a_sample_adds_its_own_noise():
    """Its part is the variance of the ratio under the reference, e - 1, over its size."""
    plain, sampled = (measure(*shifted(1.0), KL, table_size=size) for size in (None, 5000))
    assert sampled.std**2 - plain.std**2 == pytest.approx((np.e - 1) / 5000, rel=0.05)


def test_the_mutual_information_of_a_normal_pair():
    """Its estimate on ranks has the variance rho**2 / n."""
    x, noise = RNG(0).standard_normal((2, 20000))
    grid = copula_grid_of(x, 0.6 * x + 0.8 * noise)
    estimate = measure(grid, fit_ratio(grid).ratios, KL)
    low, high = estimate.interval(0.99)
    assert low < -np.log(0.8) < high < low + 0.05
    assert estimate.std == pytest.approx(0.6 / np.sqrt(20000), rel=0.1)


def test_held_out_rows_undo_a_fit_to_noise():
    grid = marginal_grid_of(RNG(0).standard_normal(1000))[0]
    histograms = grid.training(grid.masses) / grid.reference
    estimate = measure(grid, histograms, as_divergence("TotalVariation"))
    assert estimate.low < 0.02 and estimate.high > 0.15


def test_an_interval_adds_noise_to_the_bracket():
    estimate = Estimate(0.5, 0.01, 9, limits=(0, np.inf), low=0.48, high=0.53)
    reach = 0.01 * stats.t.ppf(0.95, 9)
    close(estimate.interval(0.9), [0.48 - reach, 0.53 + reach], 1e-12)
    assert Estimate(0.99, 0.1, limits=(0, 1)).interval(0.95)[1] == 1
    assert Estimate(0.0, limits=(0, 1), low=-0.1, high=0.0, detection_limit=0.05).interval(
        0.9545
    ) == pytest.approx((0, 0.05), abs=1e-5)


def test_an_uncertain_factor_gives_a_lognormal_interval():
    law = stats.lognorm(np.sqrt(np.log(1 + 0.3**2)), scale=0.2)
    close(Estimate.exact(0.1).scaled(2, 0.3, np.inf).interval(0.95), law.interval(0.95), 1e-6)


def test_variants_add_their_mean_square_gap():
    estimate = widened(Estimate(0.5, 0.03), Estimate.exact(0.54), Estimate.exact(0.46))
    assert estimate.std == pytest.approx(0.05)
    assert estimate.freedom == pytest.approx(2 / 0.64**2)  # Welch and Satterthwaite
    assert not widened(estimate, Estimate.exact(np.inf)).resolved


def test_a_variant_that_is_not_finite_hides_no_other():
    estimate = widened(Estimate(0.5, 0.03), Estimate(0.54), Estimate(np.nan))
    assert estimate.std == pytest.approx(0.05)
    assert estimate.interval(0.95) == (-np.inf, np.inf)


def test_the_error_of_a_factor_counts_in_the_degrees_of_freedom():
    estimate = widened(Estimate(0.5, relative_error=0.06), Estimate(0.54), Estimate(0.46))
    assert estimate.freedom == pytest.approx(2 / 0.64**2)


def rows_of(*columns):
    return ClusteredSample(columns, np.ones(len(columns[0])), None, range(len(columns)))


def test_a_void_has_a_hard_edge_and_a_thin_tail_has_none():
    levels = RNG(0).random(2000)
    width, sharpness = largest_void(0.3 + 0.7 * levels, rows_of(levels))
    assert width == pytest.approx(0.3, abs=0.005) and sharpness > HARD_EDGE
    assert largest_void(levels**0.25, rows_of(levels))[1] < HARD_EDGE


@pytest.mark.parametrize("share", [0.0, 1.0])
def test_the_mass_on_a_curve(share):
    x, noise = RNG(0).standard_normal((2, 3000))
    found = curve_share(rows_of(x, np.sin(x) + (1 - share) * noise), 0, 1)[0]
    assert found == pytest.approx(share, abs=0.01)


def test_the_noise_of_a_copula_allows_for_its_own_marginals():
    """On a table of two by two, against the delta method."""

    def chi_square(p):
        table = p.reshape(2, 2) / p.sum()
        return (table**2 / np.outer(table.sum(axis=1), table.sum(axis=0))).sum() - 1

    counts = np.array([7000, 1000, 500, 1500])
    cells, masses = np.repeat(np.arange(4), counts), counts / 10000
    rows = ClusteredSample([cells // 2, cells % 2], np.ones(10000), None, [])
    grid = Grid(rows, *(rank_axis(rows, ranks) for ranks in rows.ranks))
    ratios = grid.training(grid.masses) / np.maximum(grid.reference, 1e-300)
    estimate = measure(grid, ratios, as_divergence("ChiSquare"))
    slopes = (
        np.array([chi_square(masses + 1e-7 * e) - chi_square(masses) for e in np.eye(4)]) / 1e-7
    )
    assert estimate.value == pytest.approx(chi_square(masses), abs=0.002)
    assert estimate.std == pytest.approx(np.sqrt(masses @ slopes**2 / 10000), rel=0.01)
