import numpy as np
import pytest
from scipy import stats

from otrosa.surrogate.kriging.classifier import BorderPrior, Classifier, likeliest
from otrosa.surrogate.kriging.gaussian_process import GaussianProcess, Kernel, tuned

from helpers import close

RNG = np.random.default_rng


@pytest.mark.parametrize("is_rough", [False, True])
def test_the_likelihood_gradient_and_the_rows_left_out(is_rough):
    z, point = RNG(0).standard_normal((30, 2)), np.r_[0.3, 0.5, -5, 0.4, -0.2]
    y = np.sin(z[:, 0] - z[:, 1])

    def process(at, rows=slice(None)):
        return GaussianProcess(z[rows], y[rows], Kernel(is_rough, at[:3], at[3:, None]))

    steps = [
        process(point + h).deviance()[0] - process(point - h).deviance()[0]
        for h in 1e-5 * np.eye(5)
    ]
    close(process(point).deviance()[1], np.array(steps) / 2e-5, 1e-5)
    close(process(point).left_out()[0], process(point, slice(1, None)).mean(z[:1]), 1e-8)


def test_the_matern_kernel():
    r = np.sqrt(5) * 1.5 / 2
    kernel = Kernel(True, np.log([2.0, 1e-4]), np.zeros((1, 0)))
    close(kernel(np.array([[0.5]]), np.array([[2.0]])), (1 + r + r**2 / 3) * np.exp(-r), 1e-12)


def test_the_noise_is_told_from_the_function():
    z, new = RNG(0).standard_normal((2, 300, 2))
    y = np.sin(z[:, 0]) + 0.1 * RNG(1).standard_normal(300)
    process = tuned(z, y, Kernel.first(2), Kernel.first(2, 1.0))
    assert process.noise == pytest.approx(0.1, rel=0.1)
    errors = process.mean(new) - np.sin(new[:, 0])
    assert np.abs(errors).mean() < 0.025
    assert 0.5 < np.sqrt(np.mean((errors / process.std(new)) ** 2)) < 1.6
    assert process.standardized_residuals().std() == pytest.approx(1, abs=0.1)
    close(np.sqrt(np.diag(process.covariance(new))), process.std(new), 1e-6)


def test_an_amplitude_is_low_at_the_centre_though_all_the_rows_lie_far_out():
    z = RNG(0).standard_normal((200, 12)) * RNG(1).uniform(1.5, 2.5, (200, 1))
    y = np.linalg.norm(z, axis=1) + 0.5 * RNG(2).standard_normal(200)
    process, near = tuned(z, y, Kernel.first(12, 1.0)), 0.5 * RNG(3).standard_normal((50, 12))
    close(process.mean(near), np.linalg.norm(near, axis=1), 0.6)


def test_one_label_gives_a_half_normal_law():
    z, prior = np.array([[1.0]]), BorderPrior()
    classifier, std = Classifier(z, np.array([True]), prior), np.sqrt(prior.variance(z))
    close(classifier.mean(z) / std, np.sqrt(2 / np.pi), 0.02)
    close(classifier.std(z) / std, np.sqrt(1 - 2 / np.pi), 0.02)
    close(classifier.log_evidence(), np.log(0.5), 0.01)


def test_the_evidence_is_an_orthant_probability():
    z, inside = np.array([[0.0], [1.0], [3.0]]), np.array([False, False, True])
    prior = BorderPrior(length=1)
    signs = np.where(inside, 1, -1)
    orthant = stats.multivariate_normal(cov=prior(z, z) * np.outer(signs, signs)).cdf(np.zeros(3))
    close(Classifier(z, inside, prior).log_evidence(), np.log(orthant), 0.03)


@pytest.mark.parametrize(
    ("rule", "tolerance"),
    [(lambda z: z @ [0.6, 0.8] > 1, 0.01), (lambda z: np.hypot(*z.T) > 2.5, 0.03)],
    ids=["plane", "ring"],
)
def test_a_border_is_learnt_with_the_prior_that_suits_it(rule, tolerance):
    z, new = 2 * RNG(0).standard_normal((200, 2)), 2 * RNG(1).standard_normal((4000, 2))
    classifier = likeliest(Classifier(z, rule(z), BorderPrior()))
    assert np.mean((classifier.mean(new) > 0) != rule(new)) < tolerance
    assert classifier.noise < 0.1


def test_labels_that_come_at_random_are_noise():
    z, inside = RNG(0).standard_normal((300, 3)), RNG(1).random(300) < 0.1
    classifier = likeliest(Classifier(z, inside, BorderPrior()))
    chances = stats.norm.cdf(classifier.mean(z) / np.hypot(classifier.std(z), classifier.noise))
    assert chances.mean() == pytest.approx(inside.mean(), abs=0.02) and chances.max() < 0.4
