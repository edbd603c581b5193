"""Run the registry's measures on one cohort, and reach verdicts."""
