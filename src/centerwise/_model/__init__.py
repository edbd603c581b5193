"""Plain data that the measures declare, and that disclosure and the writers obey."""
