"""The result base and its tables."""
