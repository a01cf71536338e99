"""From results to tables, plots, pages and CSV. Names from users stay plain text in all of them."""
