"""The public classes and functions, the report and the command."""
