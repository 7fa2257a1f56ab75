"""The paper's four examples, ready to run."""

from .analytical import Oscillator, Quadratic, Toy
from .launcher import Launcher

__all__ = ["Launcher", "Oscillator", "Quadratic", "Toy"]
