"""Solvers that return a whole response: a history, a profile, or one value for each member.

Each function returns the inputs' distribution, the response as a row of values for each point, and
the threshold that no value may exceed. GUIDES has a low-fidelity model for some.
"""

import numpy as np
import openturns as ot
from scipy import linalg

from solver_models import Joint, _modes, gumbel, lognormal


def slip_depths():
    """The usage at 60 slip depths, in a clay of 20 modes; then weight and surcharge."""
    depths = (np.arange(60) + 1) / 6
    modes = _modes(depths, 4.0, 20)

    def usages(x):
        strength = (22 + 8 * depths) * np.exp(0.18 * x[:, :20] @ modes.T)
        return (x[:, 20:21] * depths + x[:, 21:22]) * 0.25 / strength

    return Joint([ot.Normal()] * 20 + [ot.Normal(18, 0.9), gumbel(30, 0.3)]), usages, 1.0


def _drifts(x, stride=1, yields=True):
    step = 0.025 * stride
    t, pulsations = np.arange(120 // stride) * step, np.linspace(3, 14, 6)
    ground = (
        0.5
        * x[:, :12]
        @ (
            np.r_[np.cos(pulsations[:, None] * t), np.sin(pulsations[:, None] * t)]
            * t
            * np.exp(1 - t)
        )
    )
    stiffness, strength = x[:, 12], x[:, 13] if yields else np.inf
    u, v, force = np.zeros((3, len(x)))
    history = []
    for push in ground.T:
        v = v + step * (push - force - (0.8 if yields else 2.0) * v)
        u = u + step * v
        force = np.clip(force + stiffness * step * v, -strength, strength)
        history.append(u)
    return np.c_[np.transpose(history), -np.transpose(history)]


def drift_history():
    """The drift of an elastic-plastic storey at 120 times, to either side, under 12 harmonics."""
    return Joint([ot.Normal()] * 12 + [lognormal(60, 0.1), lognormal(3, 0.1)]), _drifts, 0.27


def white_noise():
    """A linear oscillator at 100 times, to either side, under 100 pulses; then their intensity."""
    t = 0.1 * np.arange(1, 101)
    rows = linalg.toeplitz(np.exp(-0.05 * np.pi * t) * np.sin(np.pi * t), np.zeros(100))
    rows /= np.linalg.norm(rows[-1])

    def history(x):
        u = x[:, 100:] * (x[:, :100] @ rows.T)
        return np.c_[u, -u]

    return Joint([ot.Normal()] * 100 + [lognormal(1, 0.08)]), history, 4.6


def members():
    """The usage of the 11 chords of a truss, each with its own strength; then six loads."""
    lever = np.array(
        [[min(j, k) * (12 - max(j, k)) / 12 for k in range(1, 12, 2)] for j in range(1, 12)]
    )

    def usages(x):
        return (x[:, 11:] @ lever.T) / lever.sum(axis=1) / x[:, :11]

    return Joint([lognormal(1, 0.08)] * 11 + [gumbel(0.55, 0.25)] * 6), usages, 1.0


def _temperatures(x, count, modes):
    """A rod held at 0 at both ends, heated at two spots, by finite volumes."""
    cells = (np.arange(count) + 0.5) / count
    resistance = np.exp(-0.4 * x[:, :30] @ modes.T) / count
    heat = sum(x[:, [30 + k]] * np.exp(-(((cells - x[:, [32 + k]]) / 0.06) ** 2)) for k in (0, 1))
    given = (np.cumsum(heat, axis=1) - heat / 2) / count
    flux = (given * resistance).sum(axis=1, keepdims=True) / resistance.sum(
        axis=1, keepdims=True
    ) - given
    return 100 * np.cumsum(flux * resistance, axis=1)


_ROD = _modes((np.arange(96) + 0.5) / 96, 0.15, 30)


def hot_spots():
    """The temperature at 96 points of a rod, with 30 modes; then two sources and their places."""
    law = Joint(
        [ot.Normal()] * 30 + [gumbel(1, 0.15)] * 2 + [ot.Normal(0.25, 0.03), ot.Normal(0.75, 0.03)]
    )
    return law, lambda x: _temperatures(x, 96, _ROD), 7.5


_SPAN = (np.arange(1000) + 0.5) / 1000


def _sag(x, cells, is_linear):
    """The mid-span sag of a clamped beam on that many cells."""
    logs = 0.3 * (x[:, :1000] @ _CHOLESKY.T).reshape(len(x), cells, -1).mean(axis=2)
    s, compliance = _SPAN.reshape(cells, -1).mean(axis=1), np.exp(-logs)
    free, unit, ends = s * (1 - s) / 2, np.minimum(s, 1 - s) / 2, np.array([1 - s, s])
    if is_linear:  # The end moments are those of a uniform beam.
        moments = free - 1 / 12
        return (
            384 * x[:, 1000:] * (compliance * moments * (unit - 1 / 8)).mean(axis=1, keepdims=True)
        )
    held = np.linalg.solve(
        np.einsum("nc,ic,jc->nij", compliance, ends, ends),
        ((compliance * free) @ ends.T)[..., None],
    )[..., 0]
    return (
        384 * x[:, 1000:] * (compliance * (free - held @ ends) * unit).mean(axis=1, keepdims=True)
    )


_CHOLESKY = np.linalg.cholesky(np.exp(-np.abs(_SPAN[:, None] - _SPAN) / 0.1))


def wide_beam():
    """The sag of a clamped beam whose stiffness is a field of 1,000 inputs; then the load."""
    return Joint([ot.Normal()] * 1000 + [lognormal(1, 0.1)]), lambda x: _sag(x, 1000, False), 1.95


MODELS = {
    f.__name__: f for f in (slip_depths, drift_history, white_noise, members, hot_spots, wide_beam)
}


def _peak(values):
    return values.max(axis=1, keepdims=True)


GUIDES = {  # a model, and a cheap stand-in for its largest value
    "coarse_steps": ("drift_history", lambda x: _peak(_drifts(x, stride=3))),
    "elastic_frame": ("drift_history", lambda x: _peak(_drifts(x, yields=False))),
    "coarse_rod": (
        "hot_spots",
        lambda x: _peak(_temperatures(x, 8, _ROD.reshape(8, 12, 30).mean(axis=1))),
    ),
    "coarse_beam": ("wide_beam", lambda x: _sag(x, 10, True)),
    "useless": ("members", lambda x: np.sin(40 * x[:, :1]) + x[:, 1:2]),
}
