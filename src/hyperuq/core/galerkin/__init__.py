"""The loop that advances the moments of an expansion, and the closures that it takes."""
