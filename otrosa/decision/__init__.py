"""Answers that lead to a decision, from the same rows as the indices."""
