"""The classes and functions that the Snakefiles call. They use only Snakemake's public API."""
