"""The reliability problem: an event taken apart, and how its outputs are judged."""
