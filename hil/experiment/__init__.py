"""From names and options to a resolved set-up, its policy and its cached model."""
