"""Files and plots, written from declarations alone."""
