"""The tools of every derivation: exact and floating linear algebra, symbols, notation and statements."""
