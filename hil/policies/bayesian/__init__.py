"""Policies that keep a posterior over whole power profiles."""
