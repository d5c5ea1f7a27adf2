"""Wald tests and estimates whose variances come from independent sums of squares."""
