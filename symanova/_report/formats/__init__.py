"""A document, a diagram or a result in each output format."""
