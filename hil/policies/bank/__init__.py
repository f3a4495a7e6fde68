"""The bank of power profiles: its stored form, and look-up by position. `hil.prior.bank` fits it."""
