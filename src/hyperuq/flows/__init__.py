"""Deterministic runs, with what the paper does not have: more models and schemes, and 2-D."""
