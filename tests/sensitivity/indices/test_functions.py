import numpy as np
import pytest
from scipy import special

from otrosa.sensitivity.indices.divergences import Indicator, as_divergence

from helpers import close

SHIFT = 0.8
EXACT = {  # between normal laws of variance 1, that far apart
    "TotalVariation": 2 * special.ndtr(SHIFT / 2) - 1,
    "KullbackLeibler": SHIFT**2 / 2,
    "ReverseKullbackLeibler": SHIFT**2 / 2,
    "Hellinger": 2 - 2 * np.exp(-(SHIFT**2) / 8),
    "ChiSquare": np.exp(SHIFT**2) - 1,
}
X = np.linspace(-10, 10, 20001)
MASSES, RATIOS = special.softmax(-(X**2) / 2), np.exp(SHIFT * X - SHIFT**2 / 2)


@pytest.mark.parametrize("name", EXACT)
def test_the_value_the_slope_and_the_range(name):
    divergence = as_divergence(name)
    assert MASSES @ divergence.phi(RATIOS) == pytest.approx(EXACT[name], rel=1e-6)
    r = np.array([0.01, 0.5, 0.9, 1.1, 3.0, 100.0])
    chords = (divergence.phi(r * (1 + 1e-6)) - divergence.phi(r * (1 - 1e-6))) / (2e-6 * r)
    np.testing.assert_allclose(divergence.slope(r), chords, rtol=1e-6)
    apart = np.array([1 - 1e-10, 1e-10]) @ divergence.phi(np.array([0, 1e10]))
    assert apart == pytest.approx(divergence.maximum, rel=1e-4) or apart > 20


def test_the_two_senses_of_kullback_and_leibler():
    ratios, masses = np.array([0.9 / 0.5, 0.1 / 0.5]), np.full(2, 0.5)
    forward, reverse = (as_divergence(name).phi(ratios) @ masses for name in list(EXACT)[1:3])
    assert forward == pytest.approx(0.9 * np.log(1.8) + 0.1 * np.log(0.2))
    assert reverse == pytest.approx(-np.log(1.8 * 0.2) / 2)


@pytest.mark.parametrize(
    "phi, name",
    [
        (lambda r: abs(r - 1) / 2, "TotalVariation"),
        (lambda r: r * np.log(r), "KullbackLeibler"),
        (lambda r: -np.log(r), "ReverseKullbackLeibler"),
        (lambda r: 2 - 2 * np.sqrt(r), "Hellinger"),
        (lambda r: r**2 - 1, "ChiSquare"),
    ],
)
def test_a_phi_of_the_user_is_its_named_twin(phi, name):
    own, named = as_divergence(phi), as_divergence(name)
    assert MASSES @ own.phi(RATIOS) == pytest.approx(EXACT[name], rel=1e-3)
    assert own.maximum == pytest.approx(named.maximum, rel=1e-3)
    assert own.infinite_on_voids == named.infinite_on_voids
    assert own.infinite_on_curves == named.infinite_on_curves


def test_the_indicator_gives_the_mutual_information():
    """Of an even coin, and a failure of chance 0.1 on one side and 0.5 on the other."""
    chances = np.array([0.1, 0.5])
    indicator = Indicator(as_divergence("KullbackLeibler"), 0.3)

    def entropy(p):
        return special.entr(p) + special.entr(1 - p)

    exact = entropy(0.3) - entropy(chances).mean()
    assert indicator.phi(chances / 0.3).mean() == pytest.approx(exact)
    chords = (indicator.phi(chances / 0.3 + 1e-6) - indicator.phi(chances / 0.3 - 1e-6)) / 2e-6
    close(indicator.slope(chances / 0.3), chords, 1e-6)
