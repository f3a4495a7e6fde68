"""The policy interface, its checks, the registry, and the shipped policies."""
