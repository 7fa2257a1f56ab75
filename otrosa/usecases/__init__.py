"""The paper's four examples, ready to run."""

from .launcher import Launcher
from .paper import Oscillator, Quadratic, Toy

__all__ = ["Launcher", "Oscillator", "Quadratic", "Toy"]
