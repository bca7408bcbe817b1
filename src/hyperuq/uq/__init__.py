"""Inputs, designs, statistics and their errors, for any Simulator."""
