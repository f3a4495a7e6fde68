"""Fits the route map. Its stored form and its look-up are in `hil.policies.tracking`."""
