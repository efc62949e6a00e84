"""Helpers that know nothing of optical networks."""
