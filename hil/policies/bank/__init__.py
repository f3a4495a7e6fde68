"""The bank of power profiles: what training keeps of them, and looking them up by position."""
