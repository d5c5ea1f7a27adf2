"""Estimates, tests and intervals for variance components."""
