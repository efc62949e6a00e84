"""When to defragment: episodes, the rules that decide, and the soft Q-network."""
