"""A cohort that stays on a cluster, in shards of whole centers. Start at `records.py`."""
