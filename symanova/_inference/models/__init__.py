"""One error model in each module. None imports another."""
