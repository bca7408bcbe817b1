"""Quantities of interest, such as gauges and peaks, which a run records besides its fields."""
