"""Learning agents: their observations, actions, rewards and networks, and their training."""
