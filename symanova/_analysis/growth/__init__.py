"""`growth`: curves over time."""
