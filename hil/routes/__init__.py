"""The route map in a model, which `track` follows: fitting it, its stored form, and look-up by position."""
