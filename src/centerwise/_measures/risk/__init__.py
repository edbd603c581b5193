"""Observed against expected risk (Putter and colleagues 2022), and the same for loss to follow-up."""
