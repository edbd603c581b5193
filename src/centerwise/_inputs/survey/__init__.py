"""What `centerwise check` finds out about a file, and about the cohort that is built from it."""
