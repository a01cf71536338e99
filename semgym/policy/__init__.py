"""What a policy is: the base class of mechanisms, what else may be given as a policy, and saved agents."""
