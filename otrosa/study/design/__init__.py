"""Reliability-based design: the values that meet a target, found on the one study."""
