"""The law of the inputs: its marginals, its checked map from Gaussian space, and its tests."""
