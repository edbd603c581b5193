"""Random center effects for competing risks."""
