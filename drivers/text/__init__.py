"""Text files as people and their editors save them."""
