"""All that trains an agent: the learning rules, the run loop, checkpoints and metrics."""
