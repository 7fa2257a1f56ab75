"""Evaluations and weighted failures, which travel between the other packages."""
