"""Everything that calls the model."""
