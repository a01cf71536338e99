"""The Gymnasium environments. Each is an interface, which observes and decodes, over the stepper."""
