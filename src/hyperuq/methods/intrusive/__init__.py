"""Methods that advance the moments of an expansion, all in one loop."""
