"""The failure sample, its structure and its file."""
