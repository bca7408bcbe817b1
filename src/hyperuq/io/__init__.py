"""Input and output: reading problems and data files, writing datasets, plots and commands."""
