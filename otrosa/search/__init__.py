"""The search for failure in Gaussian space."""
