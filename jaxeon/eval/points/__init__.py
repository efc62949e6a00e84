"""Running one policy at one load, and the figures that come of it."""
