"""Fixed rules for placing arrivals: SEM, the serial dictatorships, Boston and shortest stays first."""
