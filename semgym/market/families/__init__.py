"""Families of markets: distributions that give a fresh market for each episode."""
