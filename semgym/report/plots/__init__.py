"""The results' plots. Importing any of these modules loads Matplotlib."""
