import numpy as np
import openturns as ot
import pytest
from scipy import special, stats

from otrosa.core.distributions.gaussian import GaussianSpace

from helpers import close, joint

CORRELATION = ot.CorrelationMatrix([[1, 0.5], [0.5, 1]])
STUDENT = ot.Student(4.0, [1, 2], [1, 3], CORRELATION)
LAWS = {
    "normal": ot.Normal([1, 2], [1, 3], CORRELATION),
    "student": STUDENT,
    "student copula": joint(ot.LogNormal(), ot.Uniform(), copula=STUDENT.getCopula()),
    "gumbel copula": joint(ot.Exponential(), ot.Beta(2, 3, 0, 1), copula=ot.GumbelCopula(2)),
    "clayton copula": joint(ot.WeibullMin(), ot.Gamma(), copula=ot.ClaytonCopula(2)),
}


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_normal_variables_map_to_the_law_and_back(law):
    rng, space = np.random.default_rng(0), GaussianSpace(law)
    u = rng.standard_normal((20000, 2))
    x = space.to_physical(u)
    close(space.to_gaussian(x, rng), u, 1e-5)
    for point in x[:6]:
        assert (x <= point).all(axis=1).mean() == pytest.approx(law.computeCDF(point), abs=0.012)


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_far_points_stay_finite(law):
    u = 7 * np.random.default_rng(0).standard_normal((300, 2))
    assert np.isfinite(GaussianSpace(law).to_physical(u)).all()


def test_a_student_copula_keeps_its_correlation():
    x = GaussianSpace(LAWS["student copula"]).to_physical(
        np.random.default_rng(0).standard_normal((100000, 2))
    )
    assert stats.kendalltau(*x.T)[0] == pytest.approx(1 / 3, abs=0.006)


def test_a_discrete_input_is_right_in_its_tail():
    u = np.linspace(-3, 6, 50)
    space = GaussianSpace(joint(ot.Poisson(3.0), ot.Dirac(2.0)))
    x = space.to_physical(np.c_[u, u])
    close(x, np.c_[stats.poisson.isf(stats.norm.sf(u), 3.0), np.full(50, 2.0)], 0)
    close(space.to_physical(space.to_gaussian(x, np.random.default_rng(0))), x, 0)


@pytest.mark.parametrize(
    "law",
    [
        ot.KernelSmoothing().build([[0.0], [0.3], [1.0], [4.0], [4.2]]),
        ot.Mixture([ot.Normal(0, 1e-3), ot.Gumbel(2.0, 50.0)]),
        ot.Mixture([ot.Uniform(0, 1), ot.Uniform(5, 6)], [0.3, 0.7]),
    ],
)
def test_a_tabulated_law_is_right_in_its_tails(law):
    u = np.linspace(-6, 6, 101)
    x = GaussianSpace(law).to_physical(u[:, None])
    tails = np.where(u < 0, np.ravel(law.computeCDF(x)), np.ravel(law.computeComplementaryCDF(x)))
    np.testing.assert_allclose(tails, special.ndtr(-np.abs(u)), rtol=3e-3)
