"""From a file or table to checked, sorted arrays."""
