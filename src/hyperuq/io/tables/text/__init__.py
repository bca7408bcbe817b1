"""Readers for tables in text files and workbooks."""
