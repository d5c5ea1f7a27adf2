"""`power`: simulated studies."""
