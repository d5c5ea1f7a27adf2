"""The document of each result."""
