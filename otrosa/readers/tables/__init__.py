"""Tables of runs and of distributions, as people save them."""
