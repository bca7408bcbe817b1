"""The commands that solve, draw and compare."""
