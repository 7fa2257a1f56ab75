"""A model learnt from its evaluations, by Gaussian processes."""
