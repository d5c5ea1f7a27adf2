"""`compare`: marginal means and their contrasts."""
