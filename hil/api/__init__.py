"""A function for each command, with results that show themselves in a notebook. `hil` exports them."""
