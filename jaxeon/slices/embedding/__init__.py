"""Slices on a network: the model, its traffic, and the heuristic that embeds a slice on splits."""
