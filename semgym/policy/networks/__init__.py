"""The kinds of network that a saved agent can hold. They run without torch."""
