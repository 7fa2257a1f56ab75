"""Density ratios of a weighted sample to a known reference."""
