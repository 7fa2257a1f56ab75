"""Tables and graphs."""
