"""Decide what the cells of a table mean, and make links of them."""
