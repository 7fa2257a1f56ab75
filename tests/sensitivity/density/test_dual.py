import numpy as np
import pytest
from scipy import optimize, special

from otrosa.sensitivity.density.dual import orthonormalizer, padded, solve_dual

from helpers import close

X = np.linspace(-8, 8, 1601)
WIDTHS, POINT = np.full((len(X), 1), X[1] - X[0]), np.ones((1, 1))


def solved(left, right, reference, moments, ridge=0.0, steps=100):
    moments = np.reshape(moments, (-1, left.shape[1], right.shape[1]))
    return solve_dual(left, right, reference, moments, np.zeros_like(moments), ridge, 1e-16, steps)


def test_two_moments_give_the_normal_law():
    """Several sets at once: each has the multipliers m / s**2 and -1 / (2 s**2)."""
    means, deviations = np.array([0.0, 1.0, -2.0]), np.array([1.0, 0.5, 0.8])
    moments = np.c_[np.ones(3), means, means**2 + deviations**2]
    multipliers, log_partition, converged = solved(np.vander(X, 3, True), POINT, WIDTHS, moments)
    assert converged
    close(multipliers[:, 1:, 0], np.c_[means / deviations**2, -0.5 / deviations**2], 1e-6)
    close(
        log_partition, np.log(2 * np.pi * deviations**2) / 2 + (means / deviations) ** 2 / 2, 1e-6
    )


def test_a_mean_tilts_the_reference_and_leaves_its_voids_empty():
    reference = np.array([[0.7], [0.0], [0.3]])
    basis = np.array([[1.0, 0.0], [1.0, 50.0], [1.0, 1.0]])
    multipliers = solved(basis, POINT, reference, [1, 0.9]).multipliers
    assert multipliers[0, 1, 0] == pytest.approx(special.logit(0.9) - special.logit(0.3))


def test_product_moments_give_the_bivariate_normal_law():
    x, rho = X[::10], 0.6
    basis, reference = np.vander(x, 3, True), np.full((len(x), len(x)), 0.01)
    moments = [[1, 0, 1], [0, rho, 0], [1, 0, 1 + 2 * rho**2]]
    expected = np.array([[0, 0, -0.5], [0, rho, 0], [-0.5, 0, 0]]) / (1 - rho**2)
    close(solved(basis, basis, reference, moments).multipliers[0], expected, 1e-4)


def test_the_ridge_pulls_toward_the_reference():
    """On two even points at -1 and 1, the optimum solves tanh(l) + ridge * l = mean."""
    basis, reference = np.array([[1.0, -1.0], [1.0, 1.0]]), np.full((2, 1), 0.5)
    found = solved(basis, POINT, reference, [1, 1.0], ridge=0.1).multipliers[0, 1, 0]
    assert found == pytest.approx(optimize.brentq(lambda m: np.tanh(m) + 0.1 * m - 1, 0, 10))


def test_moments_that_no_law_has_do_not_converge():
    assert not solved(np.vander(X, 3, True), POINT, WIDTHS, [1, 1.0, 0.5], steps=30).converged


def test_an_orthonormal_basis_drops_dependent_columns():
    masses = np.exp(-(X**2) / 2) / np.exp(-(X**2) / 2).sum()
    features = np.c_[np.ones(len(X)), X, 3 * X + 2, X**2]
    basis = features @ orthonormalizer(features, masses)
    close(basis, np.c_[np.ones(len(X)), X, (X**2 - 1) / np.sqrt(2)], 1e-8)  # Hermite's


def test_padding_keeps_the_multipliers():
    start = padded(np.ones((2, 1, 2)), (2, 3))
    assert start.tolist() == [[[1, 1, 0], [0, 0, 0]]] * 2
