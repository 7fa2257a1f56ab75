"""What is read from the failures: density ratios, indices, and answers for decisions."""
