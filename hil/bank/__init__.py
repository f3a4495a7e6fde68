"""The bank of power profiles in a model: fitting it, its stored form, and look-up by position."""
