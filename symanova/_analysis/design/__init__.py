"""`Design`: what can be derived without responses."""
