"""Models beyond the paper's. Each file or folder here defines the model of the same name."""
