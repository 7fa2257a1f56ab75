"""Examples 1 to 3 of Derennes, Morio and Simatos (arXiv:1911.02488)."""

from typing import Any

import openturns as ot

from ..core.compat import joint_distribution


class UseCase:
    """Independent inputs, a model, and failure above a threshold."""

    def __init__(self, marginals: dict[str, Any], model: ot.Function, threshold: float) -> None:
        self.distribution = joint_distribution(list(marginals.values()))
        self.distribution.setDescription(list(marginals))
        self.model = model
        output = ot.CompositeRandomVector(model, ot.RandomVector(self.distribution))
        self.event = ot.ThresholdEvent(output, ot.Greater(), threshold)


class _Formula(UseCase):
    def __init__(self, marginals: dict[str, Any], formula: str, threshold: float) -> None:
        model = ot.SymbolicFunction(list(marginals), [formula])
        model.setOutputDescription(["y"])
        super().__init__(marginals, model, threshold)


class Toy(_Formula):
    """Example 1: x1 alone decides whether it fails, and x2 mostly how badly.

    Failure is ``x1 + (x1 > 3) * abs(x2) > 3``, with centred normal inputs of variance 1 and 5.
    Its probability is 1.350e-3. The attributes are ``distribution``, ``model`` and ``event``.
    """

    def __init__(self) -> None:
        marginals = {"x1": ot.Normal(), "x2": ot.Normal(0.0, 5**0.5)}
        super().__init__(marginals, "x1 + (x1 > 3) * abs(x2)", 3.0)


class Quadratic(_Formula):
    """Example 2: x1 leads in nominal operation, and x2 in failure, which has two modes.

    Failure is ``x1 + x2^2 > 15``, with standard normal inputs. Its probability is 1.239e-4. The
    attributes are ``distribution``, ``model`` and ``event``.
    """

    def __init__(self) -> None:
        super().__init__({"x1": ot.Normal(), "x2": ot.Normal()}, "x1 + x2^2", 15.0)


class Oscillator(_Formula):
    """Example 3: a mass on two springs under a rectangular pulse.

    Failure is ``abs(2 * F / (c1 + c2) * sin(sqrt((c1 + c2) / m) * t / 2)) > 3 * r``. The inputs are
    lognormal, with mean and standard deviation: c1 (2, 0.2), c2 (0.2, 0.02), r (0.6, 0.05),
    m (1, 0.05), t (1, 0.2) and F (1, 0.2). The probability is 1.24e-5; no reading of the paper's
    table gives its 9e-5. The attributes are ``distribution``, ``model`` and ``event``.
    """

    def __init__(self) -> None:
        moments = {
            "c1": (2.0, 0.2),
            "c2": (0.2, 0.02),
            "r": (0.6, 0.05),
            "m": (1.0, 0.05),
            "t": (1.0, 0.2),
            "F": (1.0, 0.2),
        }
        marginals = {
            name: ot.LogNormalMuSigma(*pair).getDistribution() for name, pair in moments.items()
        }
        formula = "-3 * r + abs(2 * F / (c1 + c2) * sin(sqrt((c1 + c2) / m) * t / 2))"
        super().__init__(marginals, formula, 0.0)
