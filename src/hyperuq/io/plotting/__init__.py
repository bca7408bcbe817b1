"""Figures of datasets, for both the command line and the study."""
