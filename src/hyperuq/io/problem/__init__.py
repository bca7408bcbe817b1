"""Reading and validating a problem, and building the task that a method solves."""
