"""Threads, clocks, atomic writes and hashes of sources."""
