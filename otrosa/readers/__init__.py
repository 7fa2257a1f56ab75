"""Evaluations and failures from a run of OpenTURNS, arrays, a table or a saved file."""
