"""Models that behave as solvers do: they are noisy, remesh, round, jump, crash and take fields.

Each function returns the inputs' law, the model on an array of points, and the threshold that
failure exceeds. solver_models.json holds each one's budget, policy and true values.
"""

import numpy as np
import openturns as ot
from scipy import special

from problems import JointDistribution as Joint


def lognormal(mean, variation):
    return ot.LogNormalMuSigma(mean, mean * variation).getDistribution()


def gumbel(mean, variation):
    return ot.GumbelMuSigma(mean, mean * variation).getDistribution()


def jitter(x):
    """Standard normal, the same at the same point, and unrelated at any other."""
    bits = np.ascontiguousarray(x, dtype=float).view(np.uint64)
    h = np.zeros(len(x), np.uint64)
    for column in bits.T:
        h = (h ^ column) * np.uint64(0x9E3779B97F4A7C15)
        h ^= h >> np.uint64(29)
    return special.ndtri(((h * np.uint64(0xBF58476D1CE4E5B9) >> np.uint64(12)) + 0.5) / 2.0**52)


def toy():
    """The paper's first example: the output jumps on the limit state."""
    return (
        Joint([ot.Normal(), ot.Normal(0, 5**0.5)]),
        lambda x: x[:, 0] + (x[:, 0] > 3) * np.abs(x[:, 1]),
        3.0,
    )


def truss(x):
    p = x[:, 4:]
    chords, webs = p @ [36, 100, 140, 140, 100, 36], np.sqrt(2) * p @ [2, 6, 10, 10, 6, 2]
    return chords / (x[:, 0] * x[:, 2]) + webs / (x[:, 1] * x[:, 3])


def noisy_truss():
    """The 23-bar truss, from an iterative solver with an error of 1%."""
    law = Joint([lognormal(m, 0.1) for m in (2.1e11, 2.1e11, 2e-3, 1e-3)] + [gumbel(5e4, 0.15)] * 6)
    return law, lambda x: truss(x) * (1 + 0.01 * jitter(x)), 0.12


def remeshed_plate():
    """Peak stress at a hole. The mesh follows the geometry: its error is a sawtooth of 3%."""

    def stress(x):
        force, width, thickness, radius = x.T
        ratio = 2 * radius / width
        factor = 2 + (1 - ratio) ** 3
        mesh = 1 - 0.03 * ((radius / 0.4) % 1 + (width / 1.5) % 1) / 2
        return mesh * factor * force / ((width - 2 * radius) * thickness)

    return (
        Joint([gumbel(3e4, 0.12), ot.Normal(80, 3), lognormal(5, 0.05), ot.Normal(15, 1)]),
        stress,
        520.0,
    )


def printed_beam():
    """A cantilever's deflection, read from a listing that prints two decimals."""

    def deflection(x):
        young, force, length, inertia = x.T
        return np.round(force * length**3 / (3 * young * inertia), 2)

    return (
        Joint(
            [
                lognormal(7e10, 0.04),
                gumbel(300, 0.1),
                ot.Uniform(2.5, 2.6),
                lognormal(1.45e-7, 0.07),
            ]
        ),
        deflection,
        0.295,
    )


def snapping_arch():
    """A shallow two-bar arch. Past its limit load it snaps through, and the displacement jumps."""

    def displacement(x):
        force, stiffness, rise, span = x.T
        level = force * span**3 / (stiffness * rise**3) * 3 * np.sqrt(3) / 2  # 1 at the limit load
        before = np.cos(np.arccos(-np.minimum(level, 1)) / 3)
        after = -np.cosh(np.arccosh(np.maximum(level, 1)) / 3)
        return rise * (1 - 2 / np.sqrt(3) * np.where(level < 1, before, after))

    return (
        Joint(
            [gumbel(3.2, 0.15), lognormal(2e4, 0.06), ot.Normal(0.1, 0.003), ot.Normal(1, 0.005)]
        ),
        displacement,
        0.1,
    )


def diverging_column():
    """An imperfect column. Near buckling the solver gives NaN, which means failure."""

    def stress(x):
        load, young, bow, inertia, strength = x.T
        share = load / (np.pi**2 * young * inertia / 6000.0**2)
        usage = (
            load / 5000 + load * np.abs(bow) / 1.5e5 / (1 - np.minimum(share, 0.99))
        ) / strength
        return np.where(share < 0.78, usage, np.nan)

    law = Joint(
        [
            gumbel(2.6e5, 0.15),
            lognormal(2.1e5, 0.05),
            ot.Normal(15, 6),
            lognormal(1.25e7, 0.06),
            lognormal(330, 0.07),
        ]
    )
    return law, stress, 1.0


def _modes(points, length, count):
    """The leading Karhunen-Loeve modes of a field of unit variance, as columns."""
    values, vectors = np.linalg.eigh(np.exp(-np.abs(points[:, None] - points) / length))
    vectors = vectors[:, ::-1][:, :count]
    return vectors * np.sign(vectors[0]) * np.sqrt(values[::-1][:count])


def layered_slope():
    """The weakest of 60 slip depths in a clay with a field of 20 modes; then two loads."""
    depths = (np.arange(60) + 1) / 6
    modes = _modes(depths, 4.0, 20)

    def usage(x):
        strength = (22 + 8 * depths) * np.exp(0.18 * x[:, :20] @ modes.T)
        return ((x[:, 20:21] * depths + x[:, 21:22]) * 0.25 / strength).max(axis=1)

    return Joint([ot.Normal()] * 20 + [ot.Normal(18, 0.9), gumbel(30, 0.3)]), usage, 1.0


def seepage():
    """The head in a layer whose log-permeability is a field of 100 modes; then the inflow."""
    points = (np.arange(120) + 0.5) / 120
    modes = _modes(points, 0.1, 100)[:40]

    def head(x):
        return x[:, 100] * (np.exp(-0.7 * x[:, :100] @ modes.T) * (1.5 - points[:40])).mean(axis=1)

    return Joint([ot.Normal()] * 100 + [lognormal(1, 0.15)]), head, 9.0


def yielding_frame():
    """The largest drift of an elastic-plastic storey, under a motion of 12 harmonics."""
    t = np.arange(120) * 0.025
    pulsations = np.linspace(3, 14, 6)
    waves = (
        np.r_[np.cos(pulsations[:, None] * t), np.sin(pulsations[:, None] * t)] * t * np.exp(1 - t)
    )

    def drift(x):
        ground, stiffness, strength = 0.5 * x[:, :12] @ waves, x[:, 12], x[:, 13]
        u, v, force, peak = np.zeros((4, len(x)))
        for push in ground.T:
            v += 0.025 * (push - force - 0.8 * v)
            u += 0.025 * v
            force = np.clip(force + stiffness * 0.025 * v, -strength, strength)
            peak = np.maximum(peak, np.abs(u))
        return peak

    return Joint([ot.Normal()] * 12 + [lognormal(60, 0.1), lognormal(3, 0.1)]), drift, 0.27


def slipping_joint():
    """A bolted joint slips past its friction, which adds a fixed gap: a jump beside the limit."""

    def displacement(x):
        force, stiffness, preload, friction = x.T
        return force / stiffness + 0.15 * (force > friction * preload)

    laws = [gumbel(20, 0.12), lognormal(25, 0.1), lognormal(160, 0.12), ot.Uniform(0.17, 0.3)]
    return Joint(laws), displacement, 1.55


def clipped_amplifier():
    """An amplifier's peak voltage, which its supply clips just above the limit."""

    def peak(x):
        signal, first, second, offset = x.T
        return np.minimum(signal * (1 + second / first) + offset, 5.0)

    laws = [gumbel(0.3, 0.08), ot.Normal(1, 0.03), ot.Normal(9, 0.27), ot.Normal(0, 0.1)]
    return Joint(laws), peak, 4.8


def pass_or_fail():
    """A code check on an interaction of axial force and bending, which prints only 0 or 1."""

    def verdict(x):
        force, moment, strength, area, _ = x.T
        axial = force / (strength * area)
        return (axial**2 + moment / (strength * area**1.5) > 1).astype(float)

    laws = [gumbel(0.5, 0.12), gumbel(0.25, 0.2), lognormal(1, 0.07), ot.Normal(1, 0.03)]
    return Joint([*laws, ot.Uniform()]), verdict, 0.5


def printed_filter():
    """A filter's overshoot, from time steps with an error of 0.5%, printed with two digits."""

    def overshoot(x):
        resistance, inductance, capacity, load = x.T
        damping = resistance / 2 * np.sqrt(capacity / inductance) + 0.05 / load
        value = np.exp(-np.pi * damping / np.sqrt(1 - np.minimum(damping, 0.99) ** 2))
        return np.array([float(f"{y:.1e}") for y in value * (1 + 0.005 * jitter(x))])

    laws = [lognormal(1, 0.08), lognormal(1.2, 0.1), lognormal(1, 0.1), ot.Uniform(0.5, 2)]
    return Joint(laws), overshoot, 0.3


def runaway_reactor():
    """A peak temperature. Past the runaway, the solver stops and writes 1e30."""

    def temperature(x):
        feed, heat, cooling, activation = x.T
        load = heat * np.exp(activation * (feed - 350) / 350) / cooling
        return np.where(load < 2.4, feed + 20 * load, 1e30)

    laws = [ot.Normal(350, 4), lognormal(1, 0.1), lognormal(1, 0.12), ot.Normal(12, 1)]
    return Joint(laws), temperature, 402.0


def unbuilt_beam():
    """Where the web is too slender for the code, no beam is built: NaN, which means safe."""

    def usage(x):
        load, height, web, strength = x.T
        return np.where(height / web < 57, load * 2e5 / (web * height**2 * strength), np.nan)

    laws = [gumbel(1300, 0.15), ot.Normal(400, 10), ot.Normal(7.5, 0.4), lognormal(400, 0.07)]
    return Joint(laws), usage, 1.1


def lost_jobs():
    """The truss, on a cluster that loses one job in ten. The truth is that of the sound model."""
    law = noisy_truss()[0]
    return law, lambda x: np.where(jitter(x) > 1.28, np.nan, truss(x)), 0.12


def corroded_beam():
    """The deflection of a beam whose stiffness is a field of 50 modes; then its load."""
    points = (np.arange(80) + 0.5) / 80
    modes, moments = _modes(points, 0.15, 50), np.minimum(points, 1 - points) ** 2

    def deflection(x):
        return (
            x[:, 50] * (np.exp(-0.35 * x[:, :50] @ modes.T) * moments).sum(axis=1) / moments.sum()
        )

    return Joint([ot.Normal()] * 50 + [gumbel(1, 0.12)]), deflection, 2.9


DEVELOPED_ON = [
    toy,
    noisy_truss,
    remeshed_plate,
    printed_beam,
    snapping_arch,
    diverging_column,
    layered_slope,
    seepage,
    yielding_frame,
]
FURTHER = [
    slipping_joint,
    clipped_amplifier,
    pass_or_fail,
    printed_filter,
    runaway_reactor,
    unbuilt_beam,
    lost_jobs,
    corroded_beam,
]
MODELS = {build.__name__: build for build in DEVELOPED_ON + FURTHER}


def members():
    """The worst of 11 chords of a truss, each sized for its force. Strengths, then six loads."""
    lever = np.array(
        [[min(j, k) * (12 - max(j, k)) for k in range(1, 12, 2)] for j in range(1, 12)]
    )

    def usage(x):
        return ((x[:, 11:] @ lever.T) / lever.sum(axis=1) / x[:, :11]).max(axis=1)

    return Joint([lognormal(1, 0.08)] * 11 + [gumbel(0.55, 0.25)] * 6), usage, 1.0


def as_event(law, model, threshold):
    function = ot.PythonFunction(
        law.getDimension(), 1, func_sample=lambda x: model(np.array(x))[:, None]
    )
    output = ot.CompositeRandomVector(function, ot.RandomVector(law))
    return ot.ThresholdEvent(output, ot.Greater(), threshold)
