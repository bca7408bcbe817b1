"""Just-in-time compilation with Numba: kernels that serve any model, their cache, and threads."""
