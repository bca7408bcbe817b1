"""The intrusive methods: one time loop for the moments of an expansion, and its closures."""
