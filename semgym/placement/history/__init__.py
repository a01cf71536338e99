"""What a ledger records: its entries, the draws behind them, and each person's history."""
