"""The calls of the user's model: their budget, checkpoint and workers."""
