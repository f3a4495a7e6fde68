"""Baselines from the literature."""
