"""The table of error models, and how one is chosen from it or a combination is refused."""
