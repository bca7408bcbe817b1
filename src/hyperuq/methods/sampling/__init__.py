"""Methods that solve for one value of the inputs at a time."""
