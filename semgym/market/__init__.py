"""What a market is: preferences, arrivals, rewards, files and built-in scenarios."""
