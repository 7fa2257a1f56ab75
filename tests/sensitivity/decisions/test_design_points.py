"""Design points lie on the limit state, and partial factors take their side from its slope."""

from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from scipy import special, stats

from otrosa import ConditionalSample, FailureModes
from otrosa.api.sample import contents_of, sample_of

from helpers import close, event_of, joint, sampled, subset


def exact(margin, dimension, has_outputs=True, noise=0.0):
    """The failures of a plain design of standard normal inputs, with a Pf near 2%."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((150000, dimension))
    y = margin(x) + noise * rng.standard_normal(len(x))
    failed = y > 0
    sample = ConditionalSample(x[failed], y[failed], ot.Normal(dimension), failed.mean())
    contents = contents_of(sample)
    draws = replace(contents.draws, threshold=0.0, outputs=y[failed] if has_outputs else None)
    return FailureModes(sample_of(contents.with_draws(draws)))


def fan(degrees, dimension):
    """Unit normals at these angles, in a plane that holds no input's axis."""
    axes = np.linalg.qr(np.random.default_rng(1).normal(size=(dimension, 2)))[0]
    return np.c_[np.cos(np.radians(degrees)), np.sin(np.radians(degrees))] @ axes.T


def matched(modes, expected):
    points = np.array(modes.getPhysicalSpaceDesignPoints())
    assert len(points) == len(expected)
    return points[(expected @ points.T).argmax(axis=1)]


@pytest.mark.parametrize(
    ("degrees", "dimension", "options"),
    [
        ([0, 20], 2, {}),
        ([0, 30, 70], 10, {}),
        ([0, 40], 3, {"has_outputs": False}),
        ([0, 40], 3, {"noise": 0.1}),
    ],
)
def test_close_planes_each_have_their_design_point(degrees, dimension, options):
    normals = fan(degrees, dimension)
    scales = [1.0] * 2 if options else [1.0, 5.0, 0.3][: len(degrees)]
    modes = exact(lambda x: ((x @ normals.T - 2.2) * scales).max(axis=1), dimension, **options)
    points = matched(modes, normals)
    close((points @ normals.T).max(axis=1), 2.2, 0.04)
    close(points, 2.2 * normals, 0.1)
    assert sum(modes.getShares()) == pytest.approx(1)


@pytest.mark.parametrize("has_outputs", [True, False])
@pytest.mark.parametrize("curvature", [-0.25, 0.6])
def test_a_parabola_is_one_mode_with_its_vertex(curvature, has_outputs):
    modes = exact(lambda x: x[:, 0] - 2 - curvature * x[:, 1] ** 2 / 2, 3, has_outputs)
    close(modes.getPhysicalSpaceDesignPoints(), [[2, 0, 0]], 0.06)


def test_a_parallel_system_has_its_corner():
    modes = exact(lambda x: (x[:, :2] - 1.1).min(axis=1), 3)
    close(modes.getPhysicalSpaceDesignPoints(), [[1.1, 1.1, 0]], 0.05)


def test_two_strengths_under_one_load_are_parted_by_their_limits():
    law = ot.Normal([0, 4, 4], [1, 0.3, 0.3], ot.CorrelationMatrix(3))
    inputs = ot.RandomVector(law)
    outputs = (ot.SymbolicFunction(list("abc"), [text]) for text in ("a - b", "a - c"))
    events = [
        ot.ThresholdEvent(ot.CompositeRandomVector(each, inputs), ot.Greater(), 0.0)
        for each in outputs
    ]
    modes, met = FailureModes(sampled(ot.UnionEvent(events))), 4 / 1.09
    points = np.array(modes.getPhysicalSpaceDesignPoints())
    close(points[points[:, 1].argsort()], [[met, met, 4], [met, 4, met]], 0.03)
    close(modes.getShares(), [0.5, 0.5], 0.03)


@pytest.mark.filterwarnings("ignore::otrosa.OtrosaWarning")
def test_a_subset_simulation_parts_close_planes():
    event = event_of("max(a, 0.766 * a + 0.643 * b)", ot.Normal(2), 3.0)
    points = np.array(FailureModes(subset(event, 4000)).getPhysicalSpaceDesignPoints())
    close((points @ [[1, 0.766], [0, 0.643]]).max(axis=1), [3, 3], 0.02)


def test_a_correlated_load_keeps_its_side():
    """The load fails high, although its design value is under its median."""
    means, stds, matrix = np.array([5, 12]), np.array([0.5, 1.8]), np.array([[1, 0.6], [0.6, 1]])
    law = ot.Normal(means.tolist(), stds.tolist(), ot.CorrelationMatrix(matrix.tolist()))
    step = matrix * np.outer(stds, stds) @ [1, -1]
    design = means + 7 * step / (step @ [1, -1])
    usual = stats.norm.ppf([0.98, 0.05], means, stds)
    modes = FailureModes(sampled(event_of("a - b", law, 0.0)))
    factors = modes.computePartialFactors({0: 0.98, 1: 0.05})
    close(factors, [design[0] / usual[0], usual[1] / design[1]], 0.02)
    assert modes.asDataFrame().iloc[0]["a: Alpha"] < 0


@pytest.mark.parametrize("copula", [ot.ClaytonCopula(2.0), ot.FrankCopula(6.0)])
def test_sides_under_other_copulas(copula):
    law = joint(ot.Normal(5, 0.5), ot.Normal(12, 2.2), copula=copula)
    modes = FailureModes(sampled(event_of("a - b", law, 0.0)))
    load, strength = modes.getPhysicalSpaceDesignPoints()[0]
    assert load < 5 and load == pytest.approx(strength, abs=0.1)
    close(modes.computePartialFactors({0: 0.5, 1: 0.5}), [load / 5, 12 / strength], 1e-6)


@pytest.mark.parametrize("level", [0.05, 0.95])
def test_an_input_with_no_slope_takes_the_side_of_its_characteristic_value(level):
    law = ot.Normal([10, 10], [1, 1], ot.CorrelationMatrix([[1, 0.7], [0.7, 1]]))
    modes = FailureModes(sampled(event_of("a", law, 13.0)))
    ratio = 12.1 / (10 + special.ndtri(level))
    close(modes.computePartialFactors({1: level}), [ratio if level > 0.5 else 1 / ratio], 0.01)
