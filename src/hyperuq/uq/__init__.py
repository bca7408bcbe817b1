"""Uncertain inputs, experimental designs, statistics and error estimates, for any Simulator."""
