"""Finds a table's header, and the columns that say who came, when and with whom."""
