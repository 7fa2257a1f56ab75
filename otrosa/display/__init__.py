"""Tables and graphs of results."""
