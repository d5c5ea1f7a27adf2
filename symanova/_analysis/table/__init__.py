"""`anova`: a test of each term."""
