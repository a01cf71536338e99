"""The graph network in torch: as a stable-baselines3 policy, and with the learner that trains the generalists."""
