"""From a market to prices and lotteries, and from lotteries to assignments."""
