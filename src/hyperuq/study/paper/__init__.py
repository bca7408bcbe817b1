"""Checks of the paper's published numbers and statements against this study's results."""
