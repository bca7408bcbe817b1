"""The command line."""

from hyperuq.cli.commands import main, program

__all__ = ["main", "program"]
