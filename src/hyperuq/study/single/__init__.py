"""The study of a single problem, which `hyperuq init --problem` writes."""
