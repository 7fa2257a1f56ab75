"""A Gaussian process in place of a costly model, and where to call next."""
