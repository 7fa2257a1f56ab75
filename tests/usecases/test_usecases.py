import numpy as np
import pytest
from scipy import integrate

from otrosa import usecases
from otrosa.usecases.launcher import EARTH_GRAVITY, EARTH_RADIUS, air_density, impact_points

from helpers import close, named, run_python, sampled
from problems import PROBLEMS


@pytest.mark.parametrize("name", ["Toy", "Quadratic", "Oscillator"])
def test_the_papers_examples(name):
    case, reference = getattr(usecases, name)(), named(name.lower())
    x = case.distribution.getSample(100)
    close(case.model(x), np.array(reference.getFunction()(x)), 1e-12)
    probability = sampled(case.event, 20000).getResult().getProbabilityEstimate()
    assert probability == pytest.approx(PROBLEMS[name.lower()]["probability"], rel=0.03)


def test_the_fall_in_vacuum_follows_keplers_ellipse():
    altitude, speed, slope = np.array([[65e3, 2000, 0.35], [10e3, 500, -0.2], [120e3, 4000, 0.6]]).T
    radius = EARTH_RADIUS + altitude
    parameter = (radius * speed * np.cos(slope)) ** 2 / EARTH_GRAVITY
    eccentricity = np.sqrt(1 + parameter * (speed**2 / EARTH_GRAVITY - 2 / radius))
    start, end = (np.arccos((1 - parameter / r) / eccentricity) for r in (radius, EARTH_RADIUS))
    angle = np.sign(slope) * start + end  # both are measured from the apogee
    points = impact_points(altitude, speed, slope, np.full(3, 0.3), np.zeros(3))
    expected = np.c_[np.cos(angle), np.sin(angle) * np.cos(0.3), np.sin(angle) * np.sin(0.3)]
    close(points, EARTH_RADIUS * expected, 0.01)


@pytest.mark.parametrize("drag", [0.001, 0.002, 0.003])
def test_the_fall_in_air_agrees_with_scipy(drag):
    def rates(_, state):
        position, velocity, radius = state[:2], state[2:], np.hypot(*state[:2])
        braking = drag / 2 * air_density(radius - EARTH_RADIUS) * np.hypot(*velocity)
        return [*velocity, *(-EARTH_GRAVITY * position / radius**3 - braking * velocity)]

    def ground(_, state):
        return np.hypot(*state[:2]) - EARTH_RADIUS

    ground.terminal = True
    start = [EARTH_RADIUS + 65e3, 0, 2000 * np.sin(0.35), 2000 * np.cos(0.35)]
    solution = integrate.solve_ivp(rates, (0, 2000), start, events=ground, rtol=1e-11, atol=1e-6)
    point = impact_points(*np.array([[65e3], [2000], [0.35], [0], [drag]]))[0]
    close(point[:2], solution.y_events[0][0][:2], 5.0)


def test_the_launcher():
    case = usecases.Launcher()
    close(case.distribution.getStandardDeviation(), [165, 3.7, 0.001, 0.0018, 70, 0.1], 1e-12)
    assert case.model([0.0] * 6)[0] == 0
    x = case.distribution.getSample(5)
    close(case.model(x)[2], np.array(case.model(x[2])), 1e-9)
    assert sampled(case.event, 4000).getResult().getProbabilityEstimate() == pytest.approx(
        8.7e-5, rel=0.12
    )


def test_the_command_line(tmp_path):
    result = run_python("-m", "otrosa", "quadratic", "--calls", "5000", cwd=tmp_path)
    assert "\nx2      0.999" in result.stdout and not result.stderr
    result = run_python("-m", "otrosa", "bridge", cwd=tmp_path)
    assert result.returncode == 2 and "oscillator" in result.stderr
