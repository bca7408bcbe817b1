"""The commands that solve problems, and plot, export and compare datasets."""
