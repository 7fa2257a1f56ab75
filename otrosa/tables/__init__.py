"""Tables of runs, as people save them, read into columns and a law."""
