"""Antenna arrays: geometry, codebooks and phase quantisation."""
