"""A module or a folder for each error model. Only the table in `choosing` leads to them."""
