"""``match``'s steps for one batch: its arrivals, its period, the waiting list and the lotteries."""
