"""What runs in a bridge process, under the vendor's Python. It imports nothing from hil."""
