"""Two dimensions, from the models and the steps of one."""
