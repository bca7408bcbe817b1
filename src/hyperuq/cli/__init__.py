"""The command line."""

from hyperuq.cli.commands import main

__all__ = ["main"]
