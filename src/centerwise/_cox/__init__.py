"""The Cox engine: arrays in, arrays out, shared by every method."""
