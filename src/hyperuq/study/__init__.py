"""Sweeps, tables and figures."""

from hyperuq.study import old_names  # noqa: F401
