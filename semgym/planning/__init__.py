"""Prices that plan ahead without learning: by belief propagation, and by the rents of units that come back."""
