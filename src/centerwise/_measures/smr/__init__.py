"""The indirectly standardized mortality ratio."""
