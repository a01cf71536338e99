"""The benchmark: frozen test markets, stored baseline results, and the scoring of any policy beside them."""
