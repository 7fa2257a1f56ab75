"""Csiszar divergences of fitted density ratios, with their errors."""
