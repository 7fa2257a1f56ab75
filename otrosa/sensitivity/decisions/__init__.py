"""Answers that lead to a decision, from the same failures as the indices."""
