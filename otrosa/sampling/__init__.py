"""The search for failure in Gaussian space, on the model or on a surrogate."""
