"""What is derived for a named layout, whose sizes may be symbols, and the aliases of any fraction."""
