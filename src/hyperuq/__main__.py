"""The entry point of `python -m hyperuq`."""

from hyperuq.cli import program

program()
