"""Formulas for planning a study: variances of contrasts and of estimators, coefficients, and power."""
