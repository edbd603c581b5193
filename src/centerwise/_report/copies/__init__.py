"""Each center's own copy, as static HTML and as PDF."""
