"""Stand-ins for the libraries of vendors' kits. hil's own drivers run above them, unchanged."""
