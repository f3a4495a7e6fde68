"""Vendors' arrays. Each is a way of steering, and every call into a vendor's library has a deadline."""
