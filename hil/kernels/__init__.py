"""Compiled twins of the numpy code on the hot paths. Both give the same bits."""
