"""A folder for each measure, and the registry that lists them."""
