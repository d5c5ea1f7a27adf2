"""Hypotheses, with their words and equations."""
