"""A policy's decisions on given requests."""
