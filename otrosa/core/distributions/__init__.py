"""The inputs' distribution: its marginals, its checked map from Gaussian space, and its tests."""
