"""The training algorithms behind ``semgym train``. They need torch."""
