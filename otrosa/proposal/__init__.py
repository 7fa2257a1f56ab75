"""Gaussian mixtures that importance sampling draws from, and their fit to weighted rows."""
