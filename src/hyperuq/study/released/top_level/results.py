"""Loaded as `hyperuq.results`, a package whose modules old_names.py finds."""

from hyperuq.study.released import old_names  # noqa: F401

__path__: list[str] = []
