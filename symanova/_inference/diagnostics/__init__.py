"""Residuals, and checks of the assumptions.

checks.py has what results show. Its notes rest on spreads.py, scales.py and wild_values.py, and the last two of those
on the row-by-row fit of residuals.py.
"""
