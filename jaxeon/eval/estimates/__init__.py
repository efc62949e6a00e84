"""Estimates of the blocking that any policy could reach."""
