"""The public analyses, which check arguments and make tables and graphs."""
