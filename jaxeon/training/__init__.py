"""What every agent's training shares: the run loop, checkpoints, metrics and settings."""
