"""The estimators of the sensitivity indices, with their errors."""
