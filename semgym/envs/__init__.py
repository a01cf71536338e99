"""The Gymnasium environments, over one shared transition."""
