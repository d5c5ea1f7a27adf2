"""Mean models: the data reduced to independent estimates, with the model of their expectations."""
