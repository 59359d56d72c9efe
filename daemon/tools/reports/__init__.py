"""Results for people to read: on the terminal, and as an HTML page with figures."""
