"""Charts as SVG, for the saved figures and the centers' copies."""
