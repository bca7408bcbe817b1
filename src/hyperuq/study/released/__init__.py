"""Backward compatibility with the study folders, commands and rule names of earlier releases."""
