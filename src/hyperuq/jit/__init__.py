"""What lets one kernel serve every model; the kernel cache; threads."""
