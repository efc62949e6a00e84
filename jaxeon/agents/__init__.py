"""What an agent is: its observations, actions, rewards and networks."""
