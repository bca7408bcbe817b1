"""Each file here is the scheme of its name."""
