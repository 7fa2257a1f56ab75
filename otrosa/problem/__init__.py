"""The study as the other stages see it: events, input laws and weighted draws."""
