"""Sums of squares, their expectations, and claims about variance components."""
