"""The ways in which a file may lay out preferences, and the reading of each."""
