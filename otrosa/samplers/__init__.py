"""The public samplers: settings and results, over the search and the surrogate."""
