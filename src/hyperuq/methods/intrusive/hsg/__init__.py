"""The paper's method: stochastic Galerkin with a limiter."""
