"""`components`: the variances of random terms."""
