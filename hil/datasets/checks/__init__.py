"""The checks that the rows of every format go through."""
