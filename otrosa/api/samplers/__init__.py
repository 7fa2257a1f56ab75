"""The public samplers, which hold settings and results."""
