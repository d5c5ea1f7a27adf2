"""The analysis of covariance in symbols: adjusted sums of squares, their expectations, and variances."""
