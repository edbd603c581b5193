"""The directly standardized rate ratio of He and Schaubel (2014)."""
