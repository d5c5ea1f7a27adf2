"""Residuals, and checks of the assumptions."""
