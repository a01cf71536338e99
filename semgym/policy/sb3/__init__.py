"""What semgym knows about stable-baselines3 and rl_zoo3. Neither is imported until one of their objects is in hand."""
