"""What several measures start from."""
