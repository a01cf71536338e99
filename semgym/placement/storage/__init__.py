"""A ledger's SQLite file, its index, and the state that its entries lead to."""
