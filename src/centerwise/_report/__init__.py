"""The profile: every method that the columns allow, in one result."""
