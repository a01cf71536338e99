"""Reads what a cell or a title says: a number, a date, a stay, an answer or a list of objects."""
