"""Each file or folder here is the model of its name."""
