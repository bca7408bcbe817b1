"""The formats of gridded data."""
