"""The one door to the model: budget, checkpoint, workers and progress."""
