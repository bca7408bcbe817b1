"""One deterministic run: more physics and schemes than the paper has, and the plane."""
