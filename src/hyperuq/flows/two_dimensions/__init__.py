"""2-D flows, built from the 1-D models and time steps."""
