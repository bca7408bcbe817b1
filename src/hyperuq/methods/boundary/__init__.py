"""What a problem says of its boundary, as the arrays that kernels read."""
