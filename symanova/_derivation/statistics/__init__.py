"""Wald forms, test variables and p-value formulas: what is both printed and compiled."""
