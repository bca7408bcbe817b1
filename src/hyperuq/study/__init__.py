"""Sweeps, tables and figures."""

from hyperuq.study.released import old_names  # noqa: F401
