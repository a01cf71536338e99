"""The price network in torch, and as a policy for MaskablePPO. Saved models refer to this path."""
