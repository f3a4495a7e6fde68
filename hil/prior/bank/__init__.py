"""Fits the bank of power profiles. Its stored form and its look-up are in `hil.policies.bank`."""
