"""The schemes beyond the paper's. Each file holds the scheme of its name."""
